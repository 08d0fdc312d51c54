// The real disk: a journal in front of LMDB. A commit is one synced record in the journal, which costs
// a tenth of a transaction. When half of the journal is full, another thread *folds* it into the database,
// in one transaction. The state is always the database, overlaid with the journal's two halves.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mergeSorted } from '../store/overlay.js';
import type { Writes } from '../store/store.js';
import { DamageError, expectIntact } from './damage.js';
import { Database } from './database.js';
import { checkKeys, type Disk, DiskWriteError } from './disk.js';
import { writeSynced } from './files.js';
import { FoldThread } from './fold-thread.js';
import { Journal } from './journal.js';
import { LmdbFile } from './lmdb-file.js';
import { MAX_SEGMENT_BYTES, recordOf, type Segment } from './segment.js';

const DATABASE_FILE = 'state.mdb';
const JOURNAL_FILE = 'journal';
export const DISK_FILES = [DATABASE_FILE, `${DATABASE_FILE}-lock`, JOURNAL_FILE];

/** In one half of the journal. It bounds the work of a fold, and the cost of a range. */
const MAX_JOURNAL_KEYS = 8192;
const PROVED_FREE_BYTES = 1024 * 1024;
/** How much of the database is checked before it opens, and in each step of `scrub` after that. */
const FIRST_CHECK_BYTES = 16 * 1024 * 1024;
const SCRUB_STEP_BYTES = 128 * 1024;

export class FileDisk implements Disk {
  private readonly file: LmdbFile;
  private readonly journal: Journal;
  private readonly database: Database;
  private readonly thread: FoldThread;
  /** What the journal's active half holds, and its other half until the database is known to have that. */
  private recent: Writes;
  private folding: Writes | undefined;
  /** The first key that has not been checked in this run. */
  private unchecked: Buffer | undefined;
  private damage: DamageError | undefined;

  /** Makes the files of an empty disk, in a folder that has none of them. */
  static create(folder: string, owner: string, halfBytes = MAX_SEGMENT_BYTES): void {
    const path = join(folder, DATABASE_FILE);
    // LMDB crashes if it finds no space as it opens, so space is first proved to be there.
    writeSynced(path, Buffer.alloc(PROVED_FREE_BYTES));
    rmSync(path);
    new Database(path).close();
    const file = new LmdbFile(path);
    try {
      file.sync();
      Journal.create(join(folder, JOURNAL_FILE), owner, file.mark(), halfBytes);
    } finally {
      file.close();
    }
  }

  constructor(folder: string, owner: string, firstCheckBytes = FIRST_CHECK_BYTES) {
    for (const name of [DATABASE_FILE, JOURNAL_FILE]) {
      expectIntact(existsSync(join(folder, name)), `the file ${name} is missing`);
    }
    const paths = { database: join(folder, DATABASE_FILE), journal: join(folder, JOURNAL_FILE) };
    const opened: { close(): void }[] = [];
    this.thread = new FoldThread(paths);
    try {
      this.journal = new Journal(paths.journal, owner);
      opened.push(this.journal);
      ({ active: this.recent, folding: this.folding } = this.journal.replay());
      this.file = new LmdbFile(paths.database);
      opened.push(this.file);
      this.recover();
      this.unchecked = this.file.check(undefined, firstCheckBytes);
      this.database = new Database(paths.database);
      if (this.journal.folding) this.thread.start(this.journal.folding);
    } catch (error) {
      for (const resource of opened) resource.close();
      throw error;
    }
  }

  get(key: string): Buffer | undefined {
    if (this.recent.has(key)) return this.recent.get(key);
    if (this.folding?.has(key)) return this.folding.get(key);
    try {
      return this.database.get(key);
    } catch (error) {
      throw this.noted(error);
    }
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    const changes: Writes = new Map();
    for (const half of [this.folding, this.recent]) {
      for (const key of half?.keys() ?? []) {
        if (key >= from && key < to) changes.set(key, half?.get(key));
      }
    }
    const sorted = [...changes].sort(([left], [right]) => (left < right ? -1 : 1));
    try {
      yield* mergeSorted(this.database.range(from, to), sorted);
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
      if (this.thread.isDone) this.finishFold();
      const record = writes.size <= MAX_JOURNAL_KEYS ? recordOf(writes, this.journal.halfBytes) : undefined;
      if (record) this.append(record, writes);
      else this.commitPastJournal(writes);
    } catch (error) {
      if (error instanceof DamageError) throw this.noted(error);
      throw new DiskWriteError((error as Error).message, { cause: error });
    }
  }

  /** Checks a little more of the database. False once all of it has been checked. */
  scrub(): boolean {
    // The check reads the file as it lies, so no transaction may be changing it.
    if (this.thread.isBusy) return true;
    this.unchecked &&= this.file.check(this.unchecked, SCRUB_STEP_BYTES);
    return this.unchecked !== undefined;
  }

  close(): void {
    this.thread.close();
    this.database.close();
    this.file.close();
    this.journal.close();
  }

  private noted(error: unknown): unknown {
    if (error instanceof DamageError) this.damage ??= error;
    return error;
  }

  private append(record: Buffer, writes: Writes): void {
    const hasRoom = this.journal.hasRoomFor(record) && this.recent.size + writes.size <= MAX_JOURNAL_KEYS;
    if (!hasRoom) this.thread.start(this.beginFold());
    this.journal.append(record);
    for (const [key, value] of writes) this.recent.set(key, value);
  }

  /** A commit too large for the journal is a transaction of its own, under the cover of an empty fold. */
  private commitPastJournal(writes: Writes): void {
    if (this.recent.size > 0) this.beginFold();
    this.beginFold();
    this.database.commit(writes);
    this.endFold();
  }

  private beginFold(): Segment {
    this.finishFold();
    const segment = this.journal.beginFold();
    this.folding = this.recent;
    this.recent = new Map();
    return segment;
  }

  /** Waits for the other thread, or does its work if it has not. */
  private finishFold(): void {
    if (!this.folding) return;
    if (this.thread.finish()) this.database.refresh();
    else this.database.commit(this.folding);
    // If the next step fails and is tried again, a second transaction would outrun the journal's header.
    this.folding = new Map();
    this.endFold();
  }

  private endFold(): void {
    // A transaction that failed, or whose process died, may have left the file longer than the disk knows.
    this.file.sync();
    this.journal.endFold(this.file.mark());
    this.folding = undefined;
  }

  /** Checks that the database is the one that the journal follows, and settles a fold that a crash cut off. */
  private recover(): void {
    const expected = this.journal.database;
    const found = this.file.mark();
    expectIntact(found.fileBytes >= expected.fileBytes, 'the database has been cut short');
    if (this.journal.folding && found.transaction > expected.transaction) {
      this.endFold();
      return;
    }
    expectIntact(
      found.checksum === expected.checksum,
      'the database is not in the state that the journal follows',
    );
  }
}
