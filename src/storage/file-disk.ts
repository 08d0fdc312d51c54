// The real disk: a journal in front of LMDB. A commit is one synced record in the journal, which costs
// a tenth of a transaction. Now and then the journal is *folded* into the database, in one transaction,
// and emptied. The state is always the database, overlaid with the journal.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mergeSorted } from '../store/overlay.js';
import type { Writes } from '../store/store.js';
import { DamageError, expectIntact } from './damage.js';
import { Database } from './database.js';
import { checkKeys, type Disk, DiskWriteError } from './disk.js';
import { writeSynced } from './files.js';
import { JOURNAL_BYTES, Journal } from './journal.js';
import { LmdbFile } from './lmdb-file.js';

const DATABASE_FILE = 'state.mdb';
const JOURNAL_FILE = 'journal';
export const DISK_FILES = [DATABASE_FILE, `${DATABASE_FILE}-lock`, JOURNAL_FILE];

/** Bounds the pause for a fold, and the cost of a range. */
export const MAX_JOURNAL_KEYS = 1024;
/** How much of the database is checked before it opens, and in each step of `scrub` after that. */
const FIRST_CHECK_BYTES = 16 * 1024 * 1024;
const SCRUB_STEP_BYTES = 128 * 1024;

export class FileDisk implements Disk {
  private readonly file: LmdbFile;
  private readonly journal: Journal;
  private readonly database: Database;
  /** What the journal holds. */
  private recent: Writes;
  /** The first key that has not been checked in this run. */
  private unchecked: Buffer | undefined;
  private damage: DamageError | undefined;

  /** Makes the files of an empty disk, in a folder that has none of them. */
  static create(folder: string, owner: string): void {
    const path = join(folder, DATABASE_FILE);
    // LMDB crashes if it finds no space as it opens, so space is first proved to be there.
    writeSynced(path, Buffer.alloc(JOURNAL_BYTES));
    rmSync(path);
    new Database(path).close();
    const file = new LmdbFile(path);
    try {
      file.sync();
      Journal.create(join(folder, JOURNAL_FILE), owner, file.mark());
    } finally {
      file.close();
    }
  }

  constructor(folder: string, owner: string, firstCheckBytes = FIRST_CHECK_BYTES) {
    for (const name of [DATABASE_FILE, JOURNAL_FILE]) {
      expectIntact(existsSync(join(folder, name)), `the file ${name} is missing`);
    }
    const opened: { close(): void }[] = [];
    try {
      ({ journal: this.journal, writes: this.recent } = Journal.open(join(folder, JOURNAL_FILE), owner));
      opened.push(this.journal);
      this.file = new LmdbFile(join(folder, DATABASE_FILE));
      opened.push(this.file);
      this.recover();
      this.unchecked = this.file.check(undefined, firstCheckBytes);
      this.database = new Database(join(folder, DATABASE_FILE));
    } catch (error) {
      for (const resource of opened) resource.close();
      throw error;
    }
  }

  get(key: string): Buffer | undefined {
    if (this.recent.has(key)) return this.recent.get(key);
    try {
      return this.database.get(key);
    } catch (error) {
      throw this.noted(error);
    }
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    const changes: [string, Buffer | undefined][] = [];
    for (const key of this.recent.keys()) {
      if (key >= from && key < to) changes.push([key, this.recent.get(key)]);
    }
    changes.sort(([left], [right]) => (left < right ? -1 : 1));
    try {
      yield* mergeSorted(this.database.range(from, to), changes);
    } catch (error) {
      throw this.noted(error);
    }
  }

  commit(writes: Writes): void {
    // A state machine may have caught the error from a read, and gone on without the value.
    if (this.damage) throw this.damage;
    if (writes.size === 0) return;
    checkKeys(writes);
    try {
      const mayAppend = !this.journal.folding && this.recent.size + writes.size <= MAX_JOURNAL_KEYS;
      if (mayAppend && this.journal.append(writes)) {
        for (const [key, value] of writes) this.recent.set(key, value);
      } else {
        this.fold(writes);
      }
    } catch (error) {
      if (error instanceof DamageError) throw this.noted(error);
      throw new DiskWriteError((error as Error).message, { cause: error });
    }
  }

  /** Checks a little more of the database. False once all of it has been checked. */
  scrub(): boolean {
    this.unchecked &&= this.file.check(this.unchecked, SCRUB_STEP_BYTES);
    return this.unchecked !== undefined;
  }

  close(): void {
    this.database.close();
    this.file.close();
    this.journal.close();
  }

  private noted(error: unknown): unknown {
    if (error instanceof DamageError) this.damage ??= error;
    return error;
  }

  private fold(writes: Writes): void {
    this.journal.beginFold();
    const all = new Map(this.recent);
    for (const [key, value] of writes) all.set(key, value);
    this.database.commit(all);
    this.recent = new Map();
    this.journal.reset(this.file.mark());
  }

  /** Checks that the database is the one that the journal follows, and settles a fold that a crash cut off. */
  private recover(): void {
    const expected = this.journal.database;
    const found = this.file.mark();
    expectIntact(found.fileBytes >= expected.fileBytes, 'the database has been cut short');
    if (this.journal.folding && found.transaction > expected.transaction) {
      this.file.sync();
      this.journal.reset(found);
      this.recent = new Map();
      return;
    }
    expectIntact(
      found.checksum === expected.checksum,
      'the database is not in the state that the journal follows',
    );
  }
}
