// Keyed hashes that stand in for signatures, shares and proofs. They have the real sizes and accept
// and refuse the same things, at a few microseconds a call. They are secure only because nothing in
// the simulator is handed another party's keys.

import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import { type Digest, sha256 } from '../../crypto/hash.js';
import { type PublicKeys, type ServerKeys, SIGNATURE_BYTES } from '../../crypto/keyring.js';
import type { MemoryKeys } from '../../deploy/dealer/keys.js';
import type { Topology } from '../../topology/topology.js';

const RSA_BYTES = 256;
const SHARE_PROOF_BYTES = 353;
const PURPOSE = { server: 0, client: 1, site: 2, share: 3, proof: 4 };
const HEADER_BYTES = 37;

export function modelledKeys(topology: Topology, seed: number | string): MemoryKeys {
  const clusterId: Digest = sha256(Buffer.from(`modelled keys of ${topology.name}, ${seed}`));
  const scratch = Buffer.alloc(4096);
  scratch.write(clusterId, 'latin1');

  function tag(purpose: number, signer: number, message: Buffer): Digest {
    scratch[32] = purpose;
    scratch.writeUInt32BE(signer, 33);
    const length = HEADER_BYTES + message.length;
    if (length > scratch.length) return sha256(Buffer.concat([scratch.subarray(0, HEADER_BYTES), message]));
    scratch.set(message, HEADER_BYTES);
    return sha256(scratch.subarray(0, length));
  }

  const stretched = (digest: Digest, size: number): string => digest.padEnd(size, digest);

  function make(purpose: number, signer: number, message: Buffer, size: number): Buffer {
    return Buffer.from(stretched(tag(purpose, signer, message), size), 'latin1');
  }

  function checker(purpose: number, signers: number, size: number): PublicKeys['verifyServer'] {
    return (signer, message, signature) =>
      Number.isInteger(signer) &&
      signer >= 0 &&
      signer < signers &&
      signature.length === size &&
      signature.toString('latin1') === stretched(tag(purpose, signer, message), size);
  }

  const publicKeys: PublicKeys = {
    clusterId,
    verifyServer: checker(PURPOSE.server, topology.servers.length, SIGNATURE_BYTES),
    verifyClient: checker(PURPOSE.client, topology.clients.length, SIGNATURE_BYTES),
    verifySite: checker(PURPOSE.site, topology.sites.length, RSA_BYTES),
  };
  const isShare = checker(PURPOSE.share, topology.servers.length, RSA_BYTES);
  const isProof = checker(PURPOSE.proof, topology.servers.length, SHARE_PROOF_BYTES);

  function serverKeys(index: number): ServerKeys {
    const site = at(topology.sites, at(topology.servers, index).site);
    const { oneCorrect } = quorumOf(site.servers.length);
    const seated = (seat: number): number => site.servers[seat] ?? -1;
    return {
      ...publicKeys,
      sign: (message) => make(PURPOSE.server, index, message, SIGNATURE_BYTES),
      signShare: (message) => make(PURPOSE.share, index, message, RSA_BYTES),
      combineShares(message, shares) {
        const chosen = [...shares].slice(0, oneCorrect);
        if (chosen.length < oneCorrect) return undefined;
        if (!chosen.every(([seat, share]) => isShare(seated(seat), message, share))) return undefined;
        return make(PURPOSE.site, site.index, message, RSA_BYTES);
      },
      proveShare: (message, share) =>
        make(PURPOSE.proof, index, Buffer.concat([share, message]), SHARE_PROOF_BYTES),
      checkShare: (seat, message, share, proof) =>
        isShare(seated(seat), message, share) &&
        isProof(seated(seat), Buffer.concat([share, message]), proof),
    };
  }

  return {
    publicKeys: () => publicKeys,
    serverKeys,
    clientKeys: (client) => ({
      ...publicKeys,
      client,
      sign: (message) => make(PURPOSE.client, client, message, SIGNATURE_BYTES),
    }),
  };
}
