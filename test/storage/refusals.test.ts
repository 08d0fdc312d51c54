import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BLOCK_BYTES, BlockFile } from '../../src/storage/block-file.js';
import { writeCopy } from '../../src/storage/compaction.js';
import { DamageError } from '../../src/storage/damage.js';
import { DataFolder } from '../../src/storage/data-folder.js';
import { Database } from '../../src/storage/database.js';
import { syncFolder } from '../../src/storage/files.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { STAGE } from '../../src/storage/merge-thread.js';
import { framed, readSegment, unframed } from '../../src/storage/segment.js';
import { scratchFolder } from '../support/scratch.js';

const OWNER = { server: 'east-1', cluster: 'c0ffee' };
const open = (path: string) => new DataFolder(path, OWNER, 4 * BLOCK_BYTES);

function running() {
  const folder = open(scratchFolder());
  onTestFinished(() => folder.close());
  return folder;
}

function stopped(): string {
  const folder = open(scratchFolder());
  folder.close();
  return folder.path;
}

function overwrite(path: string, position: number, bytes: Buffer): void {
  const file = fs.openSync(path, 'r+');
  fs.writeSync(file, bytes, 0, bytes.length, position);
  fs.closeSync(file);
}

function spyOnFs(name: string) {
  const spy = vi.spyOn(fs, name);
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  return spy;
}

describe('a folder does not open', () => {
  test.each([
    [OWNER, /states no format/],
    [{ format: 1, cluster: OWNER.cluster }, /names no owner/],
    [{ format: 1, server: OWNER.server }, /names no owner/],
  ])('with the identity %j', (identity, message) => {
    const path = stopped();
    fs.writeFileSync(join(path, 'identity.json'), JSON.stringify(identity));
    expect(() => open(path)).toThrow(message);
  });

  test.each(['journal', 'state.mdb'])('when its %s has lost an end that is not in use yet', (name) => {
    const folder = open(scratchFolder());
    folder.disk.commit(new Map([['large', Buffer.alloc(10 * BLOCK_BYTES)]]));
    folder.disk.commit(new Map([['larger', Buffer.alloc(11 * BLOCK_BYTES)]]));
    folder.close();
    const path = join(folder.path, name);
    fs.truncateSync(path, fs.statSync(path).size - BLOCK_BYTES);
    expect(() => open(folder.path)).toThrow(/cut short/);
  });

  test('when the name of the folder above it could not be made durable', () => {
    const above = scratchFolder();
    const { openSync } = fs;
    const failing =
      (code: string) =>
      (path, ...rest) => {
        if (String(path).endsWith('/..')) throw Object.assign(new Error(code), { code, syscall: 'open' });
        return openSync(path, ...rest);
      };
    const spy = spyOnFs('openSync').mockImplementation(failing('EIO'));
    expect(() => open(join(above, 'data'))).toThrow(/EIO/);
    // One that we may not read was not made by us.
    spy.mockImplementation(failing('EACCES'));
    expect(() => open(join(above, 'data')).close()).not.toThrow();
  });
});

describe('a running disk', () => {
  test('that finds damage as it commits stays stopped, even if that goes away, and condemns its folder', () => {
    const folder = running();
    const journal = join(folder.path, 'journal');
    const header = fs.readFileSync(journal).subarray(0, 64);
    overwrite(journal, 0, Buffer.alloc(64, 1));
    expect(() => folder.disk.commit(new Map([['key', Buffer.of(1)]]))).toThrow(DamageError);
    overwrite(journal, 0, header);
    expect(() => folder.check()).toThrow(DamageError);
    expect(folder.explain(new DamageError('found')).message).toMatch(/is damaged: found/);
    expect(fs.existsSync(join(folder.path, 'damaged'))).toBe(true);
  });

  test('does not judge the database while the other thread is changing it', () => {
    const { disk, path } = running();
    disk.thread.stage = Int32Array.of(STAGE.running);
    overwrite(join(path, 'state.mdb'), 24, Buffer.alloc(4));
    try {
      disk.check();
      expect(disk.scrub()).toBe(true);
    } finally {
      disk.thread.stage = undefined;
    }
    expect(() => disk.check()).toThrow(DamageError);
  });

  test('notices a file of the same number on another device', () => {
    const folder = running();
    const { statSync } = fs;
    spyOnFs('statSync').mockImplementation((...args) => ({ ...statSync(...args), dev: -1n }));
    expect(() => folder.check()).toThrow(/was replaced/);
  });

  test('takes no empty key, and holds none that is too long', () => {
    expect(() => new MemoryDisk().commit(new Map([['', Buffer.of(1)]]))).toThrow(RangeError);
    expect(running().disk.get('k'.repeat(100_000))).toBeUndefined();
  });
});

test.each([
  ['small', 100, 8],
  ['large', 300_000, 1],
])('a range of %s values reads little more than is taken from it', (_, bytes, damaged) => {
  const path = join(scratchFolder(), 'state.mdb');
  Database.create(path);
  const database = new Database(path);
  onTestFinished(() => database.close());
  const entryOf = (_, index) => [`key ${index}`, Buffer.alloc(bytes, `value ${index}`)];
  database.commit(new Map(Array.from({ length: damaged + 1 }, entryOf)));
  overwrite(path, fs.readFileSync(path).indexOf(`value ${damaged}`), Buffer.from('changed'));
  const [[first]] = database.range('', 'z');
  expect(first).toBe('key 0');
  expect(() => [...database.range('', 'z')]).toThrow(DamageError);
  database.close();
});

describe('a record in the journal', () => {
  test('is not made of zeros, whatever the salt, nor longer than what holds it', () => {
    const record = Buffer.concat(framed(Buffer.from('body'), 7));
    expect(`${unframed(record, 0, 7)}`).toBe('body');
    record.writeUInt32LE(5);
    expect([unframed(record, 0, 7), unframed(Buffer.alloc(16), 0, 0)]).toEqual([undefined, undefined]);
  });

  test('is not taken to be absent because the file ends early', () => {
    const path = join(scratchFolder(), 'journal');
    fs.writeFileSync(path, Buffer.alloc(BLOCK_BYTES));
    const file = new BlockFile(path);
    onTestFinished(() => file.close());
    expect(() => readSegment(file, { start: 0, capacity: 2 * BLOCK_BYTES, salt: 1, length: 0 })).toThrow(
      /cut short/,
    );
  });
});

describe('on other systems', () => {
  function pretend(platform: string): void {
    const real = Object.getOwnPropertyDescriptor(process, 'platform');
    Object.defineProperty(process, 'platform', { value: platform });
    onTestFinished(() => void Object.defineProperty(process, 'platform', real));
  }

  test('each write is followed by a sync, since only Linux has flags that can stand for one', () => {
    const path = join(scratchFolder(), 'blocks');
    fs.writeFileSync(path, Buffer.alloc(BLOCK_BYTES));
    const sync = spyOnFs('fdatasyncSync');
    pretend('darwin');
    const file = new BlockFile(path);
    file.write([Buffer.from('promise')], 0);
    file.close();
    expect(sync).toHaveBeenCalledOnce();
  });

  test('a folder is not opened to be synced, which Windows refuses', () => {
    const path = scratchFolder();
    const opening = spyOnFs('openSync');
    pretend('win32');
    syncFolder(path);
    expect(opening).not.toHaveBeenCalled();
  });
});

test('a compacted copy is written in batches, so that its memory is bounded', () => {
  const path = join(scratchFolder(), 'state.mdb');
  const entries = Array.from({ length: 7 }, (_, index) => [`key ${index}`, Buffer.alloc(1024 * 1024)]);
  const commit = vi.spyOn(Database.prototype, 'commit').mockImplementation(() => {});
  onTestFinished(() => commit.mockRestore());
  writeCopy({ range: () => entries }, path);
  expect(commit.mock.calls.map(([batch]) => batch.size)).toEqual([4, 3]);
});
