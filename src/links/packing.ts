// From letters to parts and back. Packing is deterministic, so all of a site's servers sign the same
// root; unpacking trusts nothing but that signature.

import { at } from '../base/at.js';
import { encode, tryDecode } from '../codec/schema.js';
import { decodeParts, type ErasureCode, encodeParts } from '../crypto/erasure.js';
import type { Digest } from '../crypto/hash.js';
import { leafDigest, MerkleTree, rootFromPath } from '../crypto/merkle.js';
import type { Topology } from '../topology/topology.js';
import { codeBetween } from './geometry.js';
import {
  type Bundle,
  bundle,
  includes,
  type Lane,
  type Letter,
  letter,
  MAX_BUNDLE_BYTES,
  type Part,
  type SealHeader,
  type SignedSeal,
  type Sites,
} from './messages.js';

/** What one site is to get in one lane: indexes into the seal's letters. */
export interface BundlePlan {
  site: number;
  lane: Lane;
  relayTo: Sites;
  letters: number[];
  /** For BLink: the forwarder and peer to use, or undefined for all of them. */
  pair: number | undefined;
}

export interface PackedBundle {
  to: Sites;
  lane: Lane;
  parts: Buffer[];
  tree: MerkleTree;
  pairs: Map<number, number | undefined>;
}

export interface Packed {
  header: SealHeader;
  leaves: Digest[];
  letterTree: MerkleTree;
  bundles: PackedBundle[];
  bundleTree: MerkleTree;
}

function treeOf(parts: Buffer[]): MerkleTree {
  return new MerkleTree(parts.map((data) => leafDigest(data)));
}

function bundleLeaf(to: Sites, root: Digest): Digest {
  return leafDigest(Buffer.from(`${to}:${root}`, 'latin1'));
}

/** Sites that get the same letters under the same code share one bundle, which is encoded once. */
export function pack(
  topology: Topology,
  site: number,
  number: number,
  letters: Buffer[],
  plans: BundlePlan[],
): Packed {
  const leaves = letters.map((encoded) => leafDigest(encoded));
  const byContent = new Map<string, PackedBundle>();
  for (const plan of plans) {
    const { lane, relayTo } = plan;
    const code = codeBetween(topology, site, plan.site);
    const key = `${lane} ${relayTo} ${code.count} ${code.needed} ${plan.letters}`;
    let packed = byContent.get(key);
    if (!packed) {
      const enclosed = new Set(plan.letters);
      const entries = letters.map((bytes, index): Bundle['entries'][number] =>
        enclosed.has(index) ? { type: 'letter', bytes } : { type: 'omitted', digest: at(leaves, index) },
      );
      const parts = encodeParts(encode(bundle, { lane, relayTo, entries }), code);
      packed = { to: 0, lane, parts, tree: treeOf(parts), pairs: new Map() };
      byContent.set(key, packed);
    }
    packed.to |= 1 << plan.site;
    packed.pairs.set(plan.site, plan.pair);
  }
  const bundles = [...byContent.values()];
  const letterTree = new MerkleTree(leaves);
  const bundleTree = new MerkleTree(bundles.map(({ to, tree }) => bundleLeaf(to, tree.root)));
  const header = { site, number, lettersRoot: letterTree.root, partsRoot: bundleTree.root };
  return { header, leaves, letterTree, bundles, bundleTree };
}

export function partOf(packed: Packed, signature: Buffer, bundleIndex: number, index: number): Part {
  const { site, number, lettersRoot } = packed.header;
  const { to, parts, tree } = at(packed.bundles, bundleIndex);
  const bundlePath = packed.bundleTree.path(bundleIndex);
  const bundleCount = packed.bundles.length;
  const path = tree.path(index);
  return {
    site,
    number,
    lettersRoot,
    signature,
    to,
    bundleIndex,
    bundleCount,
    bundlePath,
    index,
    path,
    data: at(parts, index),
  };
}

export interface Placement {
  /** Still to be checked against the site's key. */
  seal: SignedSeal;
  bundleRoot: Digest;
  code: ErasureCode;
}

/** Where a part says that it belongs; undefined if it is malformed or not meant for the receiving site. */
export function placePart(topology: Topology, part: Part, receiver: number): Placement | undefined {
  const { site, number, lettersRoot, signature } = part;
  if (site >= topology.sites.length || site === receiver || !includes(part.to, receiver)) return undefined;
  const code = codeBetween(topology, site, receiver);
  const bundleRoot = rootFromPath(leafDigest(part.data), part.index, code.count, part.path);
  if (bundleRoot === undefined) return undefined;
  const partsRoot = rootFromPath(
    bundleLeaf(part.to, bundleRoot),
    part.bundleIndex,
    part.bundleCount,
    part.bundlePath,
  );
  if (partsRoot === undefined) return undefined;
  return { seal: { site, number, lettersRoot, partsRoot, signature }, bundleRoot, code };
}

/** Where a set of parts belongs; undefined unless they are just enough distinct parts of one bundle. */
export function placeParts(topology: Topology, parts: Part[], receiver: number): Placement | undefined {
  const [first, ...rest] = parts.map((part) => placePart(topology, part, receiver));
  const indexes = new Set(parts.map(({ index }) => index));
  if (!first || indexes.size !== parts.length || parts.length !== first.code.needed) return undefined;
  return rest.every((other) => other?.bundleRoot === first.bundleRoot) ? first : undefined;
}

/**
 * Decodes a bundle. Undefined unless encoding it again gives all the parts that were signed, so that every
 * set of parts yields the same bundle.
 */
export function decodeBundle(
  parts: Map<number, Buffer>,
  { code, bundleRoot }: Placement,
): Buffer | undefined {
  const encoded = decodeParts(parts, code);
  if (!encoded || encoded.length > MAX_BUNDLE_BYTES) return undefined;
  return code.count === 1 || treeOf(encodeParts(encoded, code)).root === bundleRoot ? encoded : undefined;
}

export interface Unpacked extends Bundle {
  leaves: Digest[];
  tree: MerkleTree;
}

/** Undefined unless the bundle holds exactly the letters that the seal covers. */
export function unpack(encoded: Buffer, seal: SealHeader): Unpacked | undefined {
  const decoded = tryDecode(bundle, encoded);
  if (!decoded) return undefined;
  const leaves = decoded.entries.map((entry) =>
    entry.type === 'letter' ? leafDigest(entry.bytes) : entry.digest,
  );
  const tree = new MerkleTree(leaves);
  return tree.root === seal.lettersRoot ? { ...decoded, leaves, tree } : undefined;
}

/** In the seal's order, with a gap for each letter that is omitted or malformed. */
export function lettersOf({ entries }: Bundle): (Letter | undefined)[] {
  return entries.map((entry) => (entry.type === 'letter' ? tryDecode(letter, entry.bytes) : undefined));
}
