import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DataFolder } from '../../src/storage/data-folder.js';
import { MAX_DISK_KEY_BYTES } from '../../src/storage/disk.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { END, MAX_STORE_VALUE_BYTES, numberKey } from '../../src/store/store.js';
import { scratchFolder } from '../support/scratch.js';

const HALF_BYTES = 32 * 1024;

function onFiles() {
  const path = scratchFolder();
  const open = () => new DataFolder(path, { server: 'east-1', cluster: 'c0ffee' }, HALF_BYTES);
  let folder = open();
  onTestFinished(() => folder.close());
  return {
    disk: folder.disk,
    restart() {
      folder.close();
      folder = open();
      this.disk = folder.disk;
    },
  };
}

function inMemory() {
  return {
    disk: new MemoryDisk(),
    restart() {
      this.disk = this.disk.clone();
    },
  };
}

/** Enough other keys to push a commit past the journal, into the database. */
const filler = (value) =>
  Array.from({ length: HALF_BYTES / 16 }, (_, index) => [`\xff\xfffiller${numberKey(index)}`, value]);
const asText = (entries) => [...entries].map(([key, value]) => [key, value.toString('hex')]);

describe.each([
  ['on files', onFiles],
  ['in memory', inMemory],
])('a disk %s', (_, make) => {
  test('behaves as a sorted map, through merges and restarts', () => {
    const key = fc.string({
      unit: fc.constantFrom('\0', '\x01', 'a', '\x80', '\xff'),
      minLength: 1,
      maxLength: 3,
    });
    const value = fc.option(fc.uint8Array({ maxLength: 5000, size: 'medium' }), { nil: undefined, freq: 3 });
    const step = fc.record({
      writes: fc.array(fc.tuple(key, value)),
      merges: fc.nat(5),
      restarts: fc.nat(9),
      from: fc.oneof(key, fc.constant('')),
      to: fc.oneof(key, fc.constant(END)),
    });
    const subject = make();
    const model = new Map();
    for (const { writes, merges, restarts, from, to } of fc.sample(step, { seed: 1, numRuns: 300 })) {
      const changes = new Map(writes.map(([name, bytes]) => [name, bytes && Buffer.from(bytes)]));
      subject.disk.commit(new Map([...changes, ...(merges === 0 ? filler(undefined) : [])]));
      for (const [name, bytes] of changes) model.set(name, bytes);
      if (restarts === 0) subject.restart();

      const expected = [...model].filter(([name, bytes]) => bytes && name >= from && name < to);
      expected.sort(([left], [right]) => (left < right ? -1 : 1));
      expect(asText(subject.disk.range(from, to))).toEqual(asText(expected));
      expect(subject.disk.get(from)?.toString('hex')).toBe(model.get(from)?.toString('hex'));
    }
  });

  test('keeps thousands of keys in order as they come and go', () => {
    const { disk } = make();
    const keys = Array.from({ length: 3001 }, (_, index) => numberKey((index * 1999) % 3001));
    disk.commit(new Map(keys.map((key) => [key, Buffer.from(key, 'latin1')])));
    const [gone, kept] = [keys.toSorted().slice(200, 2200), keys.toSorted().toSpliced(200, 2000)];
    disk.commit(new Map(gone.map((key) => [key, undefined])));
    expect([...disk.range('', END)].map(([, value]) => value.toString('latin1'))).toEqual(kept);
  });

  test('holds the longest key, the largest value and the empty value', () => {
    const subject = make();
    const longest = 'k'.repeat(MAX_DISK_KEY_BYTES);
    const largest = Buffer.alloc(MAX_STORE_VALUE_BYTES, 7);
    subject.disk.commit(new Map().set('empty', Buffer.alloc(0)).set(longest, largest));
    subject.restart();
    expect(subject.disk.get(longest).equals(largest)).toBe(true);
    expect(subject.disk.get('empty')).toEqual(Buffer.alloc(0));
    expect([...subject.disk.range('k', `${longest}${END}`)].map(([key]) => key)).toEqual([longest]);
    expect([...subject.disk.range(`${longest}${END}`, END)]).toEqual([]);
    expect(subject.disk.get(`${longest}${END}`)).toBeUndefined();
  });

  test('takes nothing of a commit that has a key too long', () => {
    const { disk } = make();
    const value = Buffer.from('value');
    expect(() => disk.commit(new Map().set('fine', value).set('k'.repeat(1901), value))).toThrow(/1901/);
    expect(disk.get('fine')).toBeUndefined();
  });

  test.each([10, 100_000])('never changes a %i-byte value that it has returned', (size) => {
    const { disk } = make();
    const fill = (byte) => Buffer.alloc(size, byte);
    disk.commit(new Map([['a', fill(1)], ['b', fill(2)], ...filler(undefined)]));
    const held = [disk.get('a'), disk.get('b'), ...[...disk.range('a', 'c')].map(([, value]) => value)];
    for (let round = 3; round < 8; round++) {
      disk.commit(new Map([['a', fill(round)], ['b', fill(round)], ...filler(undefined)]));
      expect(disk.get('a')[0]).toBe(round);
    }
    expect(held.map((value, index) => value.equals(fill(1 + (index % 2))))).toEqual([true, true, true, true]);
  });

  test('shows a commit at once, even after a range was left unfinished', () => {
    const { disk } = make();
    disk.commit(new Map(filler(Buffer.from('old'))));
    disk.range('', END)[Symbol.iterator]().next();
    disk.commit(new Map(filler(Buffer.from('new'))));
    expect(new Set([...disk.range('', END)].map(([, value]) => String(value)))).toEqual(new Set(['new']));
  });
});

test('a clone of a memory disk is independent of it', () => {
  const disk = new MemoryDisk();
  disk.commit(new Map([['a', Buffer.from('1')]]));
  const clone = disk.clone();
  disk.commit(new Map().set('a', undefined).set('b', Buffer.from('2')));
  expect(asText(clone.range('', END))).toEqual([['a', '31']]);
});
