// The real disk: a write-ahead log in front of LMDB. A commit is one synced record in the log, which costs a
// tenth of a transaction. When half of the log is full, another thread *merges* that half into the database,
// in one transaction. The state is always the database, overlaid with the log's two halves.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { mergeSorted } from '../store/overlay.js';
import type { Writes } from '../store/store.js';
import { discardCopy, isWorthCompacting, switchToCopy, writeCopy } from './compaction.js';
import { DamageError, expectIntact } from './damage.js';
import { Database } from './database.js';
import { checkKeys, type Disk, DiskWriteError } from './disk.js';
import { DiskLostError, describeTrouble, diskLost, troubleOf } from './disk-trouble.js';
import { HeldFiles } from './held-files.js';
import { LmdbFile } from './lmdb-file.js';
import { type MergePaths, MergeThread } from './merge-thread.js';
import { MAX_SEGMENT_BYTES, recordOf, type Segment } from './segment.js';
import { WriteAheadLog } from './write-ahead-log.js';

const DATABASE_FILE = 'state.mdb';
const JOURNAL_FILE = 'journal';
export const DISK_FILES = [DATABASE_FILE, `${DATABASE_FILE}-lock`, JOURNAL_FILE];

/** The limit for one half of the log. It bounds the work of a merge, and the cost of a range. */
const MAX_JOURNAL_KEYS = 8192;
/** A disk that is read-only or failing for this long needs its files closed to be repaired. */
const MAX_FAILING_MS = 30_000;
/** How much of the database is checked before it opens, and in each step of `scrub` after that. */
const FIRST_CHECK_BYTES = 16 * 1024 * 1024;
const SCRUB_STEP_BYTES = 128 * 1024;

export class FileDisk implements Disk {
  private readonly paths: MergePaths;
  private readonly journal: WriteAheadLog;
  /** Compaction replaces these four. */
  private file: LmdbFile;
  private database: Database;
  private thread: MergeThread;
  private held: HeldFiles;
  /** What the log's active half holds, and its other half until the database is known to have that. */
  private recent: Writes;
  private merging: Writes | undefined;
  /** The first key that has not been checked in this run. */
  private unchecked: Buffer | undefined;
  /** Once set, nothing more is committed. */
  private fatal: DamageError | DiskLostError | undefined;
  private failingSince: number | undefined;

  /** Makes the files of an empty disk, in a folder that has none of them. */
  static create(folder: string, owner: string, halfBytes = MAX_SEGMENT_BYTES): void {
    const path = join(folder, DATABASE_FILE);
    Database.create(path);
    const file = new LmdbFile(path);
    try {
      file.sync();
      WriteAheadLog.create(join(folder, JOURNAL_FILE), owner, file.mark(), halfBytes);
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
    this.paths = paths;
    this.thread = new MergeThread(paths);
    try {
      this.journal = new WriteAheadLog(paths.journal, owner);
      opened.push(this.journal);
      ({ active: this.recent, merging: this.merging } = this.journal.replay());
      this.file = new LmdbFile(paths.database);
      opened.push(this.file);
      this.recover();
      discardCopy(paths.database);
      this.unchecked = this.file.check(undefined, firstCheckBytes);
      this.database = new Database(paths.database);
      opened.push(this.database);
      this.held = new HeldFiles(folder, DISK_FILES);
      if (this.journal.merging) this.thread.start(this.journal.merging);
    } catch (error) {
      for (const resource of opened) resource.close();
      throw error;
    }
  }

  get(key: string): Buffer | undefined {
    if (this.recent.has(key)) return this.recent.get(key);
    if (this.merging?.has(key)) return this.merging.get(key);
    try {
      return this.database.get(key);
    } catch (error) {
      throw this.noted(error);
    }
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    const changes: Writes = new Map();
    for (const half of [this.merging, this.recent]) {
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
    if (this.fatal) throw this.fatal;
    if (writes.size === 0) return;
    checkKeys(writes);
    try {
      this.journal.checkHeader();
      if (this.thread.isDone) this.finishMerge();
      const record = writes.size <= MAX_JOURNAL_KEYS ? recordOf(writes, this.journal.halfBytes) : undefined;
      if (record) this.append(record, writes);
      else this.commitPastJournal(writes);
      // This sees the whole folder go, too. Looking at every file would slow each commit.
      this.held.check(JOURNAL_FILE);
    } catch (error) {
      throw this.writeFailure(error);
    }
    this.failingSince = undefined;
  }

  /** Throws if the files are no longer the ones that were opened, or LMDB can no longer use them. */
  check(): void {
    if (this.fatal) throw this.fatal;
    try {
      this.held.check();
      this.journal.checkHeader();
      if (this.thread.isBusy) return;
      this.checkNotRolledBack();
      this.database.checkUsable();
    } catch (error) {
      throw this.noted(error);
    }
  }

  /**
   * Gives free pages back to the file system, if there are many. It takes as long as copying the data.
   * Says whether it did. After a DiskWriteError the disk works as before.
   */
  compact(): boolean {
    this.check();
    try {
      this.mergeAll();
      if (!isWorthCompacting(this.file)) return false;
      writeCopy(this.database, this.paths.database);
    } catch (error) {
      throw this.writeFailure(error);
    }
    try {
      this.closeDatabase();
      switchToCopy(this.paths.database, this.journal);
      this.file = new LmdbFile(this.paths.database);
      this.database = new Database(this.paths.database);
      this.thread = new MergeThread(this.paths);
      this.held = new HeldFiles(dirname(this.paths.database), DISK_FILES);
      return true;
    } catch (error) {
      throw this.noted(error);
    }
  }

  /** Checks a little more of the database. False once all of it has been checked. */
  scrub(): boolean {
    // The check reads the file as it lies, so no transaction may be changing it.
    if (this.thread.isBusy) return true;
    try {
      this.unchecked &&= this.file.check(this.unchecked, SCRUB_STEP_BYTES);
    } catch (error) {
      throw this.noted(error);
    }
    return this.unchecked !== undefined;
  }

  close(): void {
    this.closeDatabase();
    this.journal.close();
  }

  private closeDatabase(): void {
    this.thread.close();
    this.database.close();
    this.file.close();
  }

  private checkNotRolledBack(): void {
    const isCurrent = this.file.newestTransaction >= this.journal.database.transaction;
    expectIntact(isCurrent, 'the database was overwritten while the server ran');
  }

  /** Any failure but a write's is the end of this run. */
  private noted(error: unknown): Error {
    this.fatal ??= error instanceof DamageError || error instanceof DiskLostError ? error : diskLost(error);
    return this.fatal;
  }

  /** A DiskWriteError if trying again could help. */
  private writeFailure(error: unknown): Error {
    if (error instanceof DamageError || error instanceof DiskLostError) return this.noted(error);
    try {
      if (!this.thread.isBusy) this.database.checkUsable();
    } catch {
      return this.noted(error);
    }
    const mayPass = ['full', 'slow'].includes(troubleOf(error));
    const now = performance.now();
    this.failingSince = mayPass ? undefined : (this.failingSince ?? now);
    if (now - (this.failingSince ?? now) >= MAX_FAILING_MS) return this.noted(error);
    return new DiskWriteError(describeTrouble(error), { cause: error });
  }

  private append(record: Buffer, writes: Writes): void {
    const hasRoom = this.journal.hasRoomFor(record) && this.recent.size + writes.size <= MAX_JOURNAL_KEYS;
    if (!hasRoom) this.thread.start(this.beginMerge());
    this.journal.append(record);
    for (const [key, value] of writes) this.recent.set(key, value);
  }

  /** A commit too large for the log is a transaction of its own, under the cover of an empty merge. */
  private commitPastJournal(writes: Writes): void {
    this.mergeAll();
    this.beginMerge();
    this.database.commit(writes);
    this.endMerge();
  }

  private mergeAll(): void {
    if (this.recent.size > 0) this.beginMerge();
    this.finishMerge();
  }

  private beginMerge(): Segment {
    this.finishMerge();
    // The other thread opens the files by name.
    this.check();
    const segment = this.journal.beginMerge();
    this.merging = this.recent;
    this.recent = new Map();
    return segment;
  }

  /** Waits for the other thread, or does its work if it has not. */
  private finishMerge(): void {
    if (!this.merging) return;
    const isMerged = this.thread.finish();
    this.check();
    if (!isMerged) this.database.commit(this.merging);
    // If the next step fails and is tried again, a second transaction would outrun the log's header.
    this.merging = new Map();
    this.endMerge();
  }

  private endMerge(): void {
    // A transaction that failed, or whose process died, may have left the file longer than the disk knows.
    this.file.sync();
    this.journal.endMerge(this.file.mark());
    this.merging = undefined;
  }

  /** Checks that the database is the one that the log follows, and settles a merge that a crash cut off. */
  private recover(): void {
    const expected = this.journal.database;
    const found = this.file.mark();
    expectIntact(found.fileBytes >= expected.fileBytes, 'the database has been cut short');
    if (this.journal.merging && found.transaction > expected.transaction) {
      this.endMerge();
      return;
    }
    // A transaction that failed at its last write leaves its traces in the older of the first two pages.
    if (this.journal.merging && found.transaction === expected.transaction) return;
    expectIntact(
      found.checksum === expected.checksum,
      'the database is not in the state that the journal follows',
    );
  }
}
