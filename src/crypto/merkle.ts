// Merkle trees, so that one signature covers many items and each can be proved alone. Leaves, inner nodes
// and the root are hashed apart, and the root covers the count: a path proves one item at one index.
import { createHash } from 'node:crypto';
import { at } from '../base/at.js';
import { type Digest, sha256, ZERO_DIGEST } from './hash.js';

const LEAF = 0;
const INNER = 1;
const ROOT = 2;
const DIGEST_BYTES = 32;
const MAX_LEAVES = 2 ** 32 - 1;

/** Up to this size, copying a leaf behind its tag is cheaper than a streaming hash. */
const scratch = Buffer.alloc(8192);
const innerNode = scratch.subarray(0, 1 + 2 * DIGEST_BYTES);
const rootNode = scratch.subarray(0, 1 + DIGEST_BYTES + 4);

export function leafDigest(data: Uint8Array): Digest {
  if (data.length >= scratch.length) {
    return createHash('sha256').update(Uint8Array.of(LEAF)).update(data).digest('binary');
  }
  scratch[0] = LEAF;
  scratch.set(data, 1);
  return sha256(scratch.subarray(0, 1 + data.length));
}

function innerDigest(left: Digest, right: Digest): Digest {
  innerNode[0] = INNER;
  innerNode.write(left, 1, 'latin1');
  innerNode.write(right, 1 + DIGEST_BYTES, 'latin1');
  return sha256(innerNode);
}

function rootDigest(top: Digest, count: number): Digest {
  rootNode[0] = ROOT;
  rootNode.write(top, 1, 'latin1');
  rootNode.writeUInt32BE(count, 1 + DIGEST_BYTES);
  return sha256(rootNode);
}

/** The last node of an odd level moves up unchanged. */
function levelAbove(level: readonly Digest[]): Digest[] {
  const above: Digest[] = [];
  for (let index = 0; index < level.length; index += 2) {
    const left = at(level, index);
    const right = level[index + 1];
    above.push(right === undefined ? left : innerDigest(left, right));
  }
  return above;
}

export class MerkleTree {
  readonly root: Digest;
  /** From the leaves up, without the top node. */
  private readonly levels: Digest[][] = [];
  private readonly count: number;

  constructor(leaves: readonly Digest[]) {
    this.count = leaves.length;
    let level = [...leaves];
    while (level.length > 1) {
      this.levels.push(level);
      level = levelAbove(level);
    }
    this.root = this.count === 0 ? ZERO_DIGEST : rootDigest(at(level, 0), this.count);
  }

  /** The siblings on the way from a leaf to the top. */
  path(index: number): Digest[] {
    if (!isLeaf(index, this.count)) throw new RangeError(`No leaf ${index} among ${this.count}`);
    const path: Digest[] = [];
    for (const [height, level] of this.levels.entries()) {
      const sibling = level[(index >>> height) ^ 1];
      if (sibling !== undefined) path.push(sibling);
    }
    return path;
  }
}

function isLeaf(index: number, count: number): boolean {
  return (
    Number.isInteger(index) && Number.isInteger(count) && index >= 0 && index < count && count <= MAX_LEAVES
  );
}

/** The root that a path leads to; undefined unless the path has exactly the length that the tree gives it. */
export function rootFromPath(
  leaf: Digest,
  index: number,
  count: number,
  path: readonly Digest[],
): Digest | undefined {
  if (!isLeaf(index, count) || leaf.length !== DIGEST_BYTES) return undefined;
  let node = leaf;
  let used = 0;
  for (let position = index, last = count - 1; last > 0; position >>>= 1, last >>>= 1) {
    const isLeft = position % 2 === 0;
    if (isLeft && position === last) continue;
    const sibling = path[used++];
    if (sibling?.length !== DIGEST_BYTES) return undefined;
    node = isLeft ? innerDigest(node, sibling) : innerDigest(sibling, node);
  }
  return used === path.length ? rootDigest(node, count) : undefined;
}
