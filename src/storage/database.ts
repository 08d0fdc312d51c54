// LMDB, with a checksum on every value. Whatever it returns is a copy, and no cursor outlives the call
// that opened it, so a caller can neither see a buffer reused nor hold old pages in use.
import { rmSync, statSync, writeSync } from 'node:fs';
import { open, type RootDatabase } from 'lmdb';
import type { StoreReader, Writes } from '../store/store.js';
import { checkedValue, withChecksum } from './checksum.js';
import { DamageError } from './damage.js';
import { MAX_DISK_KEY_BYTES } from './disk.js';
import { writeSynced } from './files.js';
import { LmdbFile } from './lmdb-file.js';

/** Address space only. LMDB widens it when the data outgrows it. */
const INITIAL_MAP_BYTES = 2 ** 32;
const PROVED_FREE_BYTES = 1024 * 1024;
const ANY_KEY = '\0';
const LOCK_FILE_BYTES = 16 * 1024;
/** Most ranges are left after an entry or two, so batches start small and double. */
const FIRST_BATCH_ENTRIES = 2;
const MAX_BATCH_ENTRIES = 256;
const MAX_BATCH_BYTES = 256 * 1024;
/** MDB_PAGE_NOTFOUND, MDB_CORRUPTED, MDB_CURSOR_FULL and MDB_PROBLEM. */
const DAMAGE_CODES = new Set<unknown>([-30797, -30796, -30787, -30779]);

function toBytes(key: string): Buffer {
  return Buffer.from(key, 'latin1');
}

/** A range's bound may be longer than LMDB allows. One byte past the longest key, it sorts the same. */
function toBound(key: string): Buffer {
  return toBytes(key.slice(0, MAX_DISK_KEY_BYTES + 1) || '\0');
}

function namingDamage<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    const { code, message } = error as { code?: unknown; message: string };
    throw DAMAGE_CODES.has(code) ? new DamageError(`the database reports ${message}`) : error;
  }
}

/** When it cannot write a page, LMDB says so on standard error and does not end the line. */
function endLmdbLine(error: unknown): void {
  try {
    if (String(error).includes('Attempting to write page')) writeSync(2, '\n');
  } catch {
    // The log may be on the same disk.
  }
}

export class Database implements StoreReader {
  private readonly lmdb: RootDatabase<Buffer, Buffer>;
  private readonly file: LmdbFile;
  private isClosed = false;

  /** Makes an empty one. */
  static create(path: string): void {
    // LMDB crashes if it finds no space as it opens, so space is first proved to be there.
    writeSynced(path, Buffer.alloc(PROVED_FREE_BYTES));
    rmSync(path);
    new Database(path).close();
  }

  constructor(path: string) {
    // LMDB would make this file sparse and map it, and on a full disk touching it kills the process.
    const lockPath = `${path}-lock`;
    if (statSync(lockPath, { throwIfNoEntry: false })?.size !== LOCK_FILE_BYTES) {
      writeSynced(lockPath, Buffer.alloc(LOCK_FILE_BYTES));
    }
    this.lmdb = open({
      path,
      noSubdir: true,
      encoding: 'binary',
      keyEncoding: 'binary',
      mapSize: INITIAL_MAP_BYTES,
      // Otherwise a commit returns before it is on the disk.
      overlappingSync: false,
    });
    this.file = new LmdbFile(path);
  }

  get(key: string): Buffer | undefined {
    if (key.length === 0 || key.length > MAX_DISK_KEY_BYTES) return undefined;
    const keyBytes = toBytes(key);
    const stored = namingDamage(() => this.lmdb.getBinary(keyBytes));
    return stored && checkedValue(keyBytes, stored);
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    let start = from;
    for (let limit = FIRST_BATCH_ENTRIES; start < to; limit = Math.min(limit * 2, MAX_BATCH_ENTRIES)) {
      const { entries, next } = namingDamage(() => this.batch(start, to, limit));
      yield* entries;
      start = next;
    }
  }

  /** One synced transaction. */
  commit(writes: Writes): void {
    if (writes.size === 0) return;
    this.file.reserve(writes);
    try {
      namingDamage(() => this.lmdb.transactionSync(() => this.apply(writes)));
    } catch (error) {
      endLmdbLine(error);
      throw error;
    }
  }

  /** Throws if a failed transaction has left LMDB unusable, as one does that cannot write its first pages. */
  checkUsable(): void {
    this.refresh();
    this.get(ANY_KEY);
  }

  /** Makes reads see what another thread has committed. */
  refresh(): void {
    this.lmdb.resetReadTxn();
  }

  /** With no asynchronous writes to wait for, this closes at once. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    void this.lmdb.close();
    this.file.close();
  }

  private apply(writes: Writes): void {
    for (const [key, value] of writes) {
      const keyBytes = toBytes(key);
      if (value) this.lmdb.putSync(keyBytes, withChecksum(keyBytes, value));
      else this.lmdb.removeSync(keyBytes);
    }
  }

  private batch(from: string, to: string, limit: number): { entries: [string, Buffer][]; next: string } {
    const entries: [string, Buffer][] = [];
    let bytes = 0;
    for (const { key, value } of this.lmdb.getRange({ start: toBound(from), end: toBound(to) })) {
      const name = key.toString('latin1');
      entries.push([name, checkedValue(key, value)]);
      bytes += value.length;
      if (entries.length >= limit || bytes >= MAX_BATCH_BYTES) return { entries, next: `${name}\0` };
    }
    // An unusable LMDB finds every range empty, and says why only to a read of one key.
    if (entries.length === 0) this.get(ANY_KEY);
    return { entries, next: to };
  }
}
