// The keyring over real cryptography. An Ed25519 signature covers the cluster's id, the signer's role and
// index, and the message's SHA-256, so it means nothing in another cluster or role. The methods need no `this`.

import { at } from '../base/at.js';
import type { ServerSigningSecrets, SigningCluster, SigningSecrets } from '../topology/cluster.js';
import { SigningKey, verifySignature } from './ed25519.js';
import { type Digest, sha256 } from './hash.js';
import type { ClientKeys, PublicKeys, ServerKeys } from './keyring.js';
import { fromHex } from './modular.js';
import { SignatureMemo } from './signature-memo.js';
import { ThresholdKey, ThresholdSigner } from './threshold-rsa.js';

/** The Ed25519 keys of all servers, or of all clients. */
class RoleKeys {
  private readonly memo = new SignatureMemo();
  private readonly publicKeys: Buffer[];
  private readonly statement: Buffer;
  private readonly indexOffset: number;

  constructor(role: 'server' | 'client', clusterId: Digest, publicKeys: readonly string[]) {
    this.publicKeys = publicKeys.map((hex) => Buffer.from(hex, 'hex'));
    const prefix = `redoubt ${role} 1${clusterId}`;
    this.indexOffset = prefix.length;
    this.statement = Buffer.alloc(prefix.length + 4 + 32);
    this.statement.write(prefix, 'latin1');
  }

  verify(index: number, message: Buffer, signature: Buffer): boolean {
    const publicKey = this.publicKeys[index];
    if (!publicKey) return false;
    const digest = sha256(message);
    return this.memo.check(index, digest, signature, () =>
      verifySignature(publicKey, this.statementOf(index, digest), signature),
    );
  }

  signerFor({ index, signingKey }: SigningSecrets): (message: Buffer) => Buffer {
    const key = new SigningKey(Buffer.from(signingKey, 'hex'));
    // Our own signatures skip verification, which is sound only if the key is really ours.
    if (!key.publicKey.equals(at(this.publicKeys, index)))
      throw new Error(`This is not the key of signer ${index}`);
    return (message) => {
      const digest = sha256(message);
      const signature = key.sign(this.statementOf(index, digest));
      this.memo.remember(index, digest, signature);
      return signature;
    };
  }

  /** Valid until the next call. */
  private statementOf(index: number, digest: Digest): Buffer {
    this.statement.writeUInt32BE(index, this.indexOffset);
    this.statement.write(digest, this.indexOffset + 4, 'latin1');
    return this.statement;
  }
}

class Keyring {
  readonly servers: RoleKeys;
  readonly clients: RoleKeys;
  readonly siteMemo = new SignatureMemo();
  private readonly sites: ThresholdKey[] = [];

  constructor(private readonly cluster: SigningCluster) {
    this.servers = new RoleKeys('server', cluster.clusterId, cluster.keys.servers);
    this.clients = new RoleKeys('client', cluster.clusterId, cluster.keys.clients);
  }

  /** Loaded on first use, as most clients never need one. */
  site(index: number): ThresholdKey {
    this.sites[index] ??= new ThresholdKey(at(this.cluster.keys.sites, index));
    return this.sites[index];
  }

  publicKeys(): PublicKeys {
    return {
      clusterId: this.cluster.clusterId,
      verifyServer: (server, message, signature) => this.servers.verify(server, message, signature),
      verifyClient: (client, message, signature) => this.clients.verify(client, message, signature),
      verifySite: (site, message, signature) =>
        this.cluster.keys.sites[site] !== undefined &&
        this.siteMemo.check(site, sha256(message), signature, () =>
          this.site(site).verify(message, signature),
        ),
    };
  }
}

export function publicKeys(cluster: SigningCluster): PublicKeys {
  return new Keyring(cluster).publicKeys();
}

export function clientKeys(cluster: SigningCluster, secrets: SigningSecrets): ClientKeys {
  const keyring = new Keyring(cluster);
  return { ...keyring.publicKeys(), client: secrets.index, sign: keyring.clients.signerFor(secrets) };
}

export function serverKeys(cluster: SigningCluster, secrets: ServerSigningSecrets): ServerKeys {
  const keyring = new Keyring(cluster);
  const { site, seat } = at(cluster.topology.servers, secrets.index);
  const siteKey = keyring.site(site);
  const signer = new ThresholdSigner(siteKey, seat, fromHex(secrets.share));
  return {
    ...keyring.publicKeys(),
    sign: keyring.servers.signerFor(secrets),
    signShare: (message) => signer.sign(message),
    combineShares: (message, shares) => {
      const signature = siteKey.combine(message, shares);
      if (signature) keyring.siteMemo.remember(site, sha256(message), signature);
      return signature;
    },
    proveShare: (message, share) => signer.prove(message, share),
    checkShare: (peer, message, share, proof) => siteKey.checkShare(peer, message, share, proof),
  };
}
