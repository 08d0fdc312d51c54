// LMDB trusts every offset in its file, so each kind of damage must be named before LMDB can meet it.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DamageError } from '../../src/storage/damage.js';
import { Database } from '../../src/storage/database.js';
import { LmdbFile } from '../../src/storage/lmdb-file.js';
import { scratchFolder } from '../support/scratch.js';

const HEADER_BYTES = 24;
let sound: Buffer;

/** A tree of one branch and several leaves, written in one transaction. */
function soundFile(): Buffer {
  if (sound) return sound;
  const path = join(scratchFolder(), 'state.mdb');
  Database.create(path);
  const database = new Database(path);
  database.commit(
    new Map(Array.from({ length: 400 }, (_, index) => [`key ${1000 + index}`, Buffer.alloc(100)])),
  );
  database.close();
  sound = readFileSync(path);
  return sound;
}

/** Views of the parts of a file, through which a test changes it. */
function partsOf(file: Buffer) {
  const pageBytes = file.readUInt32LE(48);
  const page = (number: number) => file.subarray(number * pageBytes, (number + 1) * pageBytes);
  const [meta, olderMeta] = [page(0), page(1)].sort(
    (left, right) => right.readUInt32LE(152) - left.readUInt32LE(152),
  );
  const nodeOf = (holder: Buffer, index: number) =>
    holder.subarray(HEADER_BYTES + holder.readUInt16LE(HEADER_BYTES + 2 * index));
  const branch = page(meta.readUInt32LE(136));
  const leaf = page(nodeOf(branch, 1).readUInt32LE(0));
  return { file, meta, olderMeta, branch, leaf, nodeOf };
}

function checkAfter(damage, from?: Buffer) {
  const path = join(scratchFolder(), 'damaged.mdb');
  const contents = Buffer.from(soundFile());
  const result = damage(partsOf(contents));
  writeFileSync(path, Buffer.isBuffer(result) ? result : contents);
  const file = new LmdbFile(path);
  try {
    file.check(from, Number.POSITIVE_INFINITY);
  } finally {
    file.close();
  }
}

const add = (bytes: Buffer, offset: number, amount: number) =>
  bytes.writeUInt16LE(bytes.readUInt16LE(offset) + amount, offset);

function swapFirstTwo({ leaf }) {
  const [first, second] = [0, 2].map((offset) => leaf.readUInt16LE(HEADER_BYTES + offset));
  leaf.writeUInt16LE(second, HEADER_BYTES);
  leaf.writeUInt16LE(first, HEADER_BYTES + 2);
}

test('a sound file passes', () => {
  expect(() => checkAfter(() => {})).not.toThrow();
});

test.each([
  ['has lost all but a few bytes', /cut short/, ({ file }) => file.subarray(0, 20)],
  ['has no page size', /first page/, ({ file }) => file.writeUInt32LE(0, 48)],
  ['has another format in its older first page', /first two pages/, ({ olderMeta }) => add(olderMeta, 28, 1)],
  ['has a tree of impossible depth', /first pages/, ({ meta }) => meta.writeUInt16LE(1000, 102)],
  ['has a root past its end', /past its end/, ({ meta }) => meta.writeUInt32LE(1_000_000, 136)],
  ['has a page in the wrong place', /overwritten/, ({ leaf }) => add(leaf, 0, 1)],
  [
    'has a page with no entries',
    /malformed/,
    ({ leaf }) => [leaf.writeUInt16LE(0, 20), leaf.writeUInt16LE(leaf.length - HEADER_BYTES, 22)],
  ],
  ['has half a pointer', /malformed/, ({ leaf }) => add(leaf, 20, -1)],
  ['has lost a pointer', /malformed/, ({ leaf }) => add(leaf, 20, -2)],
  ['has a pointer past its page', /malformed/, ({ leaf }) => leaf.writeUInt16LE(0xfff0, HEADER_BYTES)],
  ['has an entry of an unknown kind', /malformed/, ({ leaf, nodeOf }) => nodeOf(leaf, 0).writeUInt16LE(4, 4)],
  [
    'has an entry that runs past its page',
    /malformed/,
    ({ leaf, nodeOf }) => [add(nodeOf(leaf, 0), 0, 2), add(nodeOf(leaf, 1), 0, -2)],
  ],
  [
    'has an entry among its free bytes',
    /malformed/,
    ({ leaf, nodeOf }) => {
      const last = leaf.readUInt16LE(20) / 2 - 1;
      nodeOf(leaf, last).copy(leaf, HEADER_BYTES + leaf.readUInt16LE(22) - 2, 0, 120);
      add(leaf, HEADER_BYTES + 2 * last, -2);
    },
  ],
  ['has two keys out of order', /order/, swapFirstTwo],
  [
    'has a branch that hides the first key of a leaf',
    /order/,
    ({ branch, nodeOf }) => nodeOf(branch, 1).write('~', 15),
  ],
  [
    'has a branch that hides the last keys of a leaf',
    /order/,
    ({ branch, nodeOf }) => nodeOf(branch, 1).write('1001', 12),
  ],
  ['has a changed value', /checksum/, ({ leaf, nodeOf }) => nodeOf(leaf, 0).write('changed', 40)],
])('a file that %s is refused', (_, message, damage) => {
  expect(() => checkAfter(damage)).toThrow(
    expect.objectContaining({ constructor: DamageError, message: expect.stringMatching(message) }),
  );
});

test('a check that resumes does not read again what lies before its key', () => {
  const secondKeyOf = ({ leaf, nodeOf }) => nodeOf(leaf, 1).subarray(8, 16);
  const secondKey = secondKeyOf(partsOf(soundFile()));
  expect(() =>
    checkAfter(({ leaf, nodeOf }) => nodeOf(leaf, 0).write('changed', 40), secondKey),
  ).not.toThrow();
  expect(() => checkAfter(({ leaf }) => add(leaf, 0, 1), Buffer.from('key 1399'))).not.toThrow();
});
