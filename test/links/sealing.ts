// Seals and parts made by hand, with real signatures, for tests of whoever receives them.
import { encode } from '../../src/codec/schema.js';
import { leafDigest, MerkleTree } from '../../src/crypto/merkle.js';
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import { codeBetween } from '../../src/links/geometry.js';
import { letter, sitesOf } from '../../src/links/messages.js';
import { pack, partOf } from '../../src/links/packing.js';
import { signedBytes } from '../../src/links/seal.js';
import { parseTopology } from '../../src/topology/parse.js';
import { sites } from '../support/topologies.js';

export const FALSE_SIGNATURE = Buffer.alloc(256);

export function letterTo(receivers: number[], content): Buffer {
  const isText = typeof content === 'string' || Buffer.isBuffer(content);
  const whole = isText ? { type: 'protocol', body: Buffer.from(content) } : content;
  return encode(letter, { to: sitesOf(receivers), content: whole });
}

/** Four sites of four. Server `4 * site + seat` is node of that number, and the devices are nodes 16 to 19. */
export class Sealing {
  readonly topology;
  readonly keys;

  constructor(fields = {}) {
    this.topology = parseTopology(sites([4, 4, 4, 4], fields), 'sealing.yaml');
    this.keys = modelledKeys(this.topology, 1);
  }

  sign(header) {
    const message = signedBytes(this.keys.publicKeys().clusterId, header);
    const signers = [0, 1].map((seat) => this.keys.serverKeys(4 * header.site + seat));
    const shares = new Map(signers.map((signer, seat) => [seat, signer.signShare(message)]));
    return { ...header, signature: signers[0].combineShares(message, shares) };
  }

  /** Seals any four parts, whether or not they encode a bundle, and returns enough of them. */
  sealParts(number: number, parts: Buffer[]) {
    const { packed } = this.seal(number);
    const tree = new MerkleTree(parts.map((data) => leafDigest(data)));
    Object.assign(packed.bundles[0], { parts, tree });
    packed.bundleTree = new MerkleTree([leafDigest(Buffer.from(`2:${tree.root}`, 'latin1'))]);
    packed.header.partsRoot = packed.bundleTree.root;
    return [0, 1].map((index) => partOf(packed, this.sign(packed.header).signature, 0, index));
  }

  /** One bundle of all these letters, from site 0 to site 1 unless told otherwise. */
  seal(
    number: number,
    letters = [letterTo([1], 'letter')],
    { from = 0, to = 1, relayTo = [], header = {} } = {},
  ) {
    const plan = {
      site: to,
      lane: 'timely',
      relayTo: sitesOf(relayTo),
      letters: [...letters.keys()],
      pair: 0,
    };
    const packed = pack(this.topology, from, number, letters, [plan]);
    Object.assign(packed.header, header);
    const seal = this.sign(packed.header);
    const parts = packed.bundles[0].parts.map((_, index) => partOf(packed, seal.signature, 0, index));
    return { packed, seal, parts, enough: parts.slice(0, codeBetween(this.topology, from, to).needed) };
  }
}
