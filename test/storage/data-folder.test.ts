import {
  cpSync,
  existsSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { DamageError } from '../../src/storage/damage.js';
import { DataFolder } from '../../src/storage/data-folder.js';
import { Database } from '../../src/storage/database.js';
import { DiskWriteError } from '../../src/storage/disk.js';
import { FileDisk } from '../../src/storage/file-disk.js';
import { LmdbFile } from '../../src/storage/lmdb-file.js';
import { MergeThread, STAGE } from '../../src/storage/merge-thread.js';
import { WriteAheadLog } from '../../src/storage/write-ahead-log.js';
import { END, numberKey } from '../../src/store/store.js';
import { InputError } from '../../src/topology/input-error.js';
import { scratchFolder, until } from '../support/scratch.js';

const OWNER = { server: 'east-1', cluster: 'c0ffee' };
const OWNER_TEXT = 'c0ffee east-1';
/** A commit of a hundred writes fits in half of this journal, and one of a thousand does not. */
const HALF_BYTES = 32 * 1024;

afterEach(() => vi.restoreAllMocks());

function manyWrites(round, count = 1100) {
  const valueFor = (index) => Buffer.from(`value ${round} ${index};`.repeat(index % 200 === 0 ? 500 : 3));
  return new Map(Array.from({ length: count }, (_, index) => [`key${numberKey(index)}`, valueFor(index)]));
}

function withDisk(path, action, owner = OWNER) {
  const folder = new DataFolder(path, owner, HALF_BYTES);
  try {
    return action(folder.disk);
  } finally {
    folder.close();
  }
}

/** A folder with data in its database, free pages, and two records in its journal. */
function usedFolder(owner = OWNER) {
  const path = scratchFolder();
  const commits = [manyWrites(1), manyWrites(2), manyWrites(3, 4), manyWrites(4, 2)];
  withDisk(path, (disk) => commits.map((writes) => disk.commit(writes)), owner);
  return path;
}

const everything = (disk) => [...disk.range('', END)].map(([key, value]) => `${key}=${value}`).join('\n');
const contents = (path) => withDisk(path, everything);

function edit(path, change) {
  const bytes = readFileSync(path);
  change(bytes);
  writeFileSync(path, bytes);
}

const flipAtLast = (text) => (bytes) => bytes.fill('#', bytes.lastIndexOf(text), bytes.lastIndexOf(text) + 1);

describe('a folder is refused by name, and left as it was, when it', () => {
  test.each([
    ['is for another server', { ...OWNER, server: 'west-2' }, /belongs to server "east-1", not to west-2/],
    ['is from another cluster', { ...OWNER, cluster: 'beef' }, /belongs to another cluster.*other keys/],
  ])('%s', (_, owner, message) => {
    const path = usedFolder();
    const before = contents(path);
    expect(() => new DataFolder(path, owner)).toThrow(message);
    expect(() => new DataFolder(path, owner)).toThrow(InputError);
    expect(contents(path)).toBe(before);
  });

  test('has an unknown format', () => {
    const path = usedFolder();
    writeFileSync(join(path, 'identity.json'), '{ "format": 99 }');
    expect(() => contents(path)).toThrow(/format version 99, and this release reads version 1/);
  });

  test('is open already', () => {
    const path = usedFolder();
    withDisk(path, () => expect(() => contents(path)).toThrow(/in use by another process/));
    expect(contents(path)).toContain('value 4');
  });

  test('is a file', () => {
    const path = join(scratchFolder(), 'file');
    writeFileSync(path, 'text');
    expect(() => contents(path)).toThrow(/Cannot use the data folder .*another --data/);
  });
});

describe('damage is refused by name', () => {
  const cutInHalf = (file) => truncateSync(file, statSync(file).size >> 1);
  const files = ['identity.json', 'journal', 'state.mdb'];

  test.each(
    files.flatMap((name) => [
      [name, 'removed', (file) => rmSync(file)],
      [name, 'emptied', (file) => truncateSync(file, 0)],
      [name, 'cut in half', cutInHalf],
      [name, 'zeroed', (file) => edit(file, (bytes) => bytes.fill(0))],
      [name, 'overwritten', (file) => edit(file, (bytes) => bytes.fill('junk\x81', 'latin1'))],
    ]),
  )('%s %s', (name, _, harm) => {
    const path = usedFolder();
    harm(join(path, name));
    expect(() => contents(path)).toThrow(/is damaged: .*start the server again/);
  });

  test.each([
    ['the last record of the journal', 'journal', flipAtLast('value 4')],
    ['an earlier record', 'journal', flipAtLast('value 3')],
    ['a small value', 'state.mdb', flipAtLast('value 2 77;')],
    ['a large value', 'state.mdb', flipAtLast('value 2 200;')],
    ['every page but the first two', 'state.mdb', (bytes) => bytes.fill(0xa5, 8192)],
  ])('in %s', (_, name, change) => {
    const path = usedFolder();
    edit(join(path, name), change);
    expect(() => new DataFolder(path, OWNER)).toThrow(/is damaged/);
  });

  test("a database from an earlier day, or another server's files", () => {
    const path = usedFolder();
    const old = readFileSync(join(path, 'state.mdb'));
    withDisk(path, (disk) => disk.commit(manyWrites(5)));
    writeFileSync(join(path, 'state.mdb'), old);
    expect(() => contents(path)).toThrow(/is damaged/);

    const other = usedFolder({ ...OWNER, server: 'east-2' });
    for (const name of ['journal', 'state.mdb']) cpSync(join(other, name), join(path, name));
    expect(() => contents(path)).toThrow(/is damaged/);
  });

  test('any flipped bit in the database is either refused or harmless', () => {
    const original = usedFolder();
    const expected = contents(original);
    const pages = statSync(join(original, 'state.mdb')).size / 4096;
    // Headers and pointers sit at the start of a page, and are the bytes that LMDB trusts most.
    const flip = fc.tuple(fc.nat(pages - 1), fc.oneof(fc.nat(40), fc.nat(4095)), fc.nat(7));
    const path = scratchFolder();
    let refused = 0;
    for (const [page, offset, bit] of fc.sample(flip, { seed: 3, numRuns: 150, unbiased: true })) {
      cpSync(original, path, { recursive: true });
      edit(join(path, 'state.mdb'), (bytes) => {
        bytes[page * 4096 + offset] ^= 1 << bit;
      });
      let folder;
      try {
        folder = new DataFolder(path, OWNER);
      } catch (error) {
        expect(error.message).toMatch(/is damaged/);
        refused++;
        continue;
      }
      expect(everything(folder.disk) === expected).toBe(true);
      folder.disk.commit(manyWrites(9));
      folder.close();
    }
    expect(refused).toBeGreaterThan(20);
  });

  test('beyond the first check, it is found by the scrub or by a read, and stops all commits', () => {
    const path = usedFolder();
    edit(join(path, 'state.mdb'), flipAtLast('value 2 1099;'));
    const disk = new FileDisk(path, OWNER_TEXT, 1);
    expect(() => {
      while (disk.scrub());
    }).toThrow(DamageError);
    expect(() => disk.get(`key${numberKey(1099)}`)).toThrow(DamageError);
    expect(() => disk.commit(new Map())).toThrow(DamageError);
    disk.close();
  });

  test('once found while running, it is refused at every later start', () => {
    const path = usedFolder();
    const folder = new DataFolder(path, OWNER);
    folder.condemn(new DamageError('a value is wrong'));
    folder.close();
    expect(() => contents(path)).toThrow(/an earlier run found it so/);
  });
});

test('the scrub of a sound database ends, while commits reshape it', () => {
  const path = usedFolder();
  const disk = new FileDisk(path, OWNER_TEXT, 1);
  let steps = 0;
  for (; disk.scrub() || steps < 5; steps++) {
    const writes = manyWrites(steps, 3000);
    for (const [index, key] of [...writes.keys()].entries()) {
      if (index % 5 > steps % 5) writes.set(key, undefined);
    }
    disk.commit(writes);
  }
  const expected = everything(disk);
  disk.close();
  expect(contents(path)).toBe(expected);
});

describe('after a crash', () => {
  test.each([
    ['before any other file', ['journal', 'state.mdb', 'state.mdb-lock']],
    ['before the database', ['state.mdb', 'state.mdb-lock']],
    ['with every file half written', []],
  ])('during the first start, %s, the next start works', (_, missing) => {
    const path = scratchFolder();
    contents(path);
    renameSync(join(path, 'identity.json'), join(path, 'identity.json.new'));
    for (const name of ['identity.json.new', 'journal', 'state.mdb']) truncateSync(join(path, name), 9);
    for (const name of missing) rmSync(join(path, name));
    withDisk(path, (disk) => disk.commit(manyWrites(1, 1)));
    expect(contents(path)).toContain('value 1');
    expect(existsSync(join(path, 'identity.json.new'))).toBe(false);
  });

  test.each([
    ['torn is dropped', flipAtLast('value 5'), false],
    ['whole is kept', () => {}, true],
  ])('a last record that the header does not count and is %s', (_, change, isKept) => {
    const path = usedFolder();
    const header = readFileSync(join(path, 'journal')).subarray(0, 512);
    withDisk(path, (disk) => disk.commit(manyWrites(5, 1)));
    edit(join(path, 'journal'), (bytes) => bytes.set(header));
    edit(join(path, 'journal'), change);
    expect(contents(path).includes('value 5')).toBe(isKept);
    expect(contents(path)).toContain('value 4 1;');
  });

  test('a damaged record that a sound one follows is refused, even if the header counts neither', () => {
    const path = usedFolder();
    const header = readFileSync(join(path, 'journal')).subarray(0, 512);
    withDisk(path, (disk) => [5, 6].map((round) => disk.commit(manyWrites(round, 1))));
    edit(join(path, 'journal'), (bytes) => bytes.set(header));
    edit(join(path, 'journal'), flipAtLast('value 5'));
    expect(() => contents(path)).toThrow(/is damaged: a record in the journal/);
  });

  const powerCut = () => {
    throw new Error('power cut');
  };

  test.each([
    ['before its transaction, none of it is there', Database.prototype, 'commit', /value 5/],
    ['after its transaction, all of it is there', WriteAheadLog.prototype, 'endMerge', /value [1-4]/],
  ])('in a commit too large for the journal, %s', (_, owner, step, absent) => {
    const path = usedFolder();
    const original = owner[step];
    vi.spyOn(owner, step).mockImplementationOnce(original).mockImplementationOnce(powerCut);
    withDisk(path, (disk) => expect(() => disk.commit(manyWrites(5))).toThrow(DiskWriteError));
    expect(contents(path)).not.toMatch(absent);
    expect(contents(path)).toMatch(/value [45] 1;/);
    withDisk(path, (disk) => disk.commit(manyWrites(6, 1)));
    expect(contents(path)).toContain('value 6');
  });

  test.each([
    ['before', false],
    ['after', true],
  ])("%s the other thread's transaction, both halves of the journal count", async (_, isMerged) => {
    const path = usedFolder();
    const start = vi.spyOn(MergeThread.prototype, 'start');
    if (!isMerged) start.mockImplementation(() => {});
    const { folder, expected } = mergingFolder(path, start);
    await until('the thread is idle', () => !start.mock.contexts[0].isBusy);
    expect(start.mock.contexts[0].isDone).toBe(isMerged);
    folder.close();
    start.mockRestore();
    expect(contents(path)).toBe(expected);
    withDisk(path, (disk) => disk.commit(manyWrites(99)));
    expect(contents(path)).not.toMatch(/value (?!99)/);
  });
});

/** Commits until half of the journal has been handed to the other thread. */
function mergingFolder(path, start) {
  const folder = new DataFolder(path, OWNER);
  for (let round = 10; start.mock.calls.length === 0; round++)
    folder.disk.commit(manyWrites(round, 40 - round));
  return { folder, expected: everything(folder.disk) };
}

describe('half of the journal is merged', () => {
  test('by the other thread, with no transaction on this one', async () => {
    const path = usedFolder();
    const start = vi.spyOn(MergeThread.prototype, 'start');
    const commit = vi.spyOn(Database.prototype, 'commit');
    const endMerge = vi.spyOn(WriteAheadLog.prototype, 'endMerge');
    const { folder, expected } = mergingFolder(path, start);
    await until('it is merged', () => start.mock.contexts[0].isDone);
    folder.disk.get(`key${numberKey(500)}`);
    folder.disk.commit(new Map([['absent', undefined]]));
    expect([endMerge.mock.calls.length, commit.mock.calls.length]).toEqual([1, 0]);
    expect(everything(folder.disk)).toBe(expected);
    folder.close();
    expect(contents(path)).toBe(expected);
  });

  test('once only, even if the header that says so cannot be synced', () => {
    const path = usedFolder();
    const start = vi.spyOn(MergeThread.prototype, 'start').mockImplementation(() => {});
    const { folder, expected } = mergingFolder(path, start);
    const { endMerge } = WriteAheadLog.prototype;
    const failing = vi.spyOn(WriteAheadLog.prototype, 'endMerge').mockImplementation(function (mark) {
      if (failing.mock.calls.length === 1) endMerge.call(this, mark);
      throw new Error('input/output error');
    });
    for (const _ of ['first', 'again'])
      expect(() => folder.disk.commit(manyWrites(5))).toThrow(DiskWriteError);
    folder.close();
    failing.mockRestore();
    expect(contents(path)).toBe(expected);
  });

  test("and the database's size is on the disk before the journal records it", () => {
    const folder = new DataFolder(usedFolder(), OWNER);
    const sync = vi.spyOn(LmdbFile.prototype, 'sync');
    const endMerge = vi.spyOn(WriteAheadLog.prototype, 'endMerge');
    folder.disk.commit(manyWrites(5));
    folder.close();
    expect(sync.mock.invocationCallOrder.map((order) => order + 1)).toEqual(
      endMerge.mock.invocationCallOrder,
    );
  });

  test('to the end, by the thread that began it, however often that wakes its owner', () => {
    const stage = new Int32Array(new SharedArrayBuffer(4)).fill(STAGE.running);
    const wait = vi.spyOn(Atomics, 'wait').mockImplementation(() => {
      if (wait.mock.calls.length === 3) stage[0] = STAGE.done;
      return 'ok';
    });
    expect(Object.assign(new MergeThread({}), { stage }).finish()).toBe(true);
  });

  test('by this one if the other never runs, and a failure then loses nothing', () => {
    const path = usedFolder();
    const start = vi.spyOn(MergeThread.prototype, 'start').mockImplementation(() => {});
    const { folder } = mergingFolder(path, start);
    vi.spyOn(Database.prototype, 'commit').mockImplementationOnce(() => {
      throw new Error('no space');
    });
    let expected;
    expect(() => {
      for (let round = 50; round < 70; round++) {
        expected = everything(folder.disk);
        folder.disk.commit(manyWrites(round, 3));
      }
    }).toThrow(DiskWriteError);
    expect(everything(folder.disk)).toBe(expected);
    folder.disk.commit(manyWrites(70, 3));
    expected = everything(folder.disk);
    folder.close();
    expect(contents(path)).toBe(expected);
  });
});

test('an empty commit writes nothing', () => {
  const path = usedFolder();
  const before = readFileSync(join(path, 'journal'));
  withDisk(path, (disk) => disk.commit(new Map()));
  expect(readFileSync(join(path, 'journal')).equals(before)).toBe(true);
});
