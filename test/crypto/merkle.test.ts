import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { ZERO_DIGEST } from '../../src/crypto/hash.js';
import { leafDigest, MerkleTree, rootFromPath } from '../../src/crypto/merkle.js';

const leavesOf = (count) =>
  Array.from({ length: count }, (_, index) => leafDigest(Buffer.from(`leaf ${index}`)));
const hashOf = (text) => createHash('sha256').update(text, 'latin1').digest('latin1');

describe('Merkle trees', () => {
  it('hashes leaves, inner nodes and the root under different tags', () => {
    const [a, b, c] = ['a', 'b', 'c'].map((text) => hashOf(`\x00${text}`));
    const top = hashOf(`\x01${hashOf(`\x01${a}${b}`)}${c}`);
    const tree = new MerkleTree(['a', 'b', 'c'].map((text) => leafDigest(Buffer.from(text))));
    expect(tree.root).toBe(hashOf(`\x02${top}\x00\x00\x00\x03`));
    expect(new MerkleTree([]).root).toBe(ZERO_DIGEST);
  });

  it.each([0, 8191, 8192, 100_000])('hashes a leaf of %i bytes the same way', (length) => {
    expect(leafDigest(Buffer.alloc(length, 'x'))).toBe(hashOf(`\x00${'x'.repeat(length)}`));
  });

  it('proves each leaf at its own index and count, and at no other', () => {
    for (let count = 1; count <= 17; count++) {
      const leaves = leavesOf(count);
      const tree = new MerkleTree(leaves);
      for (const [index, leaf] of leaves.entries()) {
        const proved = [];
        for (let otherCount = 0; otherCount <= 18; otherCount++) {
          for (let other = 0; other <= otherCount; other++) {
            if (rootFromPath(leaf, other, otherCount, tree.path(index)) === tree.root)
              proved.push([other, otherCount]);
          }
        }
        expect(proved).toEqual([[index, count]]);
      }
    }
  });

  it('refuses a path of the wrong shape, and an index outside the tree', () => {
    const leaves = leavesOf(5);
    const path = new MerkleTree(leaves).path(1);
    for (const wrong of [path.slice(1), [...path, ZERO_DIGEST], ['short', ...path.slice(1)]]) {
      expect(rootFromPath(leaves[1], 1, 5, wrong)).toBeUndefined();
    }
    for (const index of [-1, 5, 1.5, Number.NaN])
      expect(rootFromPath(leaves[1], index, 5, path)).toBeUndefined();
    expect(rootFromPath(leaves[1], 1, 2 ** 32 + 5, path)).toBeUndefined();
  });
});
