// Follows a trace of one server's system calls, knowing at each what a power cut would keep, and notes
// every step that relies on something that it would not.
import { basename, dirname, join } from 'node:path';
import { decode } from '../../src/codec/schema.js';
import { header } from '../../src/storage/write-ahead-log.js';
import type { Call } from './strace.js';

const PREFIX_BYTES = 8;
const META_PAGES_BYTES = 8192;
/** What these hold does not outlive a process. */
const PASSING = /lock$/;

export class Durability {
  readonly faults = new Set<string>();
  /** The journal's records that are on the disk, and since when. */
  readonly records: { bytes: Buffer; since: number }[] = [];
  /** These show that the trace reached each case. */
  readonly seen = { directRecords: 0, bufferedRecords: 0, reusedHalves: 0, mergesByThread: 0, renames: 0 };

  private readonly journal: string;
  private readonly database: string;
  private readonly flags = new Map<number, string>();
  private readonly positions = new Map<number, number>();
  private readonly existing = new Set<string>();
  /** Files with unsynced bytes, and folders with unsynced names. The journal is followed more closely. */
  private readonly unsynced = new Set<string>();
  private unsyncedRecords: Buffer[] = [];
  private writtenHeader;
  private durableHeader;
  private readonly saltOfHalf = new Map<number, number>();
  private hasMerged = false;
  private mainThread: number | undefined;

  constructor(private readonly folder: string) {
    this.journal = join(folder, 'journal');
    this.database = join(folder, 'state.mdb');
  }

  follow(call: Call): void {
    this.mainThread ??= call.thread;
    const [first, second] = call.name.includes('write') ? [] : call.strings.map(String);
    if (call.name === 'openat') this.opened(first, call);
    else if (call.name === 'lseek') this.positions.set(call.descriptor, call.result);
    else if (call.name.startsWith('mkdir')) this.unsynced.add(dirname(first));
    else if (call.name.startsWith('rename')) this.renamed(first, second);
    else if (call.name.endsWith('sync')) this.synced(call);
    else if (call.path && this.matters(call.path)) this.wrote(call);
  }

  /** The process tells the world of what it has committed. */
  promised(): void {
    this.require(this.unsyncedRecords.length === 0, 'a record was not synced before it was relied on');
    for (const path of this.unsynced) {
      const isBeingMerged = path === this.database && this.durableHeader?.folding;
      this.require(isBeingMerged, `${basename(path)} was not synced before it was relied on`);
    }
  }

  /** A process that is killed may leave any of its last steps unsynced, and the next cannot tell. */
  killed(): void {
    this.unsynced.add(this.folder).add(this.journal);
    if (this.writtenHeader.folding) this.unsynced.add(this.database);
  }

  private require(condition: unknown, fault: string): void {
    if (!condition) this.faults.add(fault);
  }

  private matters(path: string): boolean {
    return dirname(path) === this.folder && !PASSING.test(path);
  }

  private opened(path: string, { text, result }: Call): void {
    this.flags.set(result, text);
    if (!this.matters(path) || !text.includes('O_CREAT') || this.existing.has(path)) return;
    if (path === this.database) {
      this.require(
        this.unsynced.size === 0 || this.hasOnlyAncestors,
        'the draft identity was not synced first',
      );
    }
    this.existing.add(path);
    // A copy's name matters only once it has been renamed.
    if (path !== `${this.database}.new`) this.unsynced.add(this.folder);
  }

  private get hasOnlyAncestors(): boolean {
    return [...this.unsynced].every((path) => !path.startsWith(this.folder));
  }

  private renamed(from: string, to: string): void {
    this.seen.renames++;
    this.promised();
    if (to === this.database)
      this.require(this.durableHeader.folding, 'the database was replaced unannounced');
    this.existing.delete(from);
    this.unsynced.add(this.folder);
  }

  private synced({ path, end }: Call): void {
    this.unsynced.delete(path);
    if (path !== this.journal) return;
    this.durableHeader = this.writtenHeader;
    this.records.push(...this.unsyncedRecords.splice(0).map((bytes) => ({ bytes, since: end })));
  }

  private wrote(call: Call): void {
    const isPositioned = call.name.startsWith('pwrite');
    const position = isPositioned ? Number(/\d+$/.exec(call.text)[0]) : this.positions.get(call.descriptor);
    const isSynced = /O_D?SYNC/.test(this.flags.get(call.descriptor));
    if (call.path === this.journal) {
      if (position === 0) this.wroteHeader(call.strings[0]);
      else this.wroteRecord(call, position, isSynced);
      return;
    }
    if (call.path === this.database && this.durableHeader) this.wroteDatabase(call, position, isSynced);
    if (!isSynced) this.unsynced.add(call.path);
  }

  private wroteDatabase({ thread }: Call, position: number, isSynced: boolean): void {
    this.require(this.durableHeader.folding, 'the database changed before the journal said that it would');
    if (position >= META_PAGES_BYTES) return;
    this.require(
      !this.unsynced.has(this.database),
      "a transaction's root was written before its pages were synced",
    );
    this.require(isSynced, "a transaction's root was not synced");
    this.hasMerged = true;
    if (thread !== this.mainThread) this.seen.mergesByThread++;
  }

  private wroteHeader(bytes: Buffer): void {
    const next = decode(header, bytes.subarray(PREFIX_BYTES, PREFIX_BYTES + bytes.readUInt32LE()));
    const merging = this.writtenHeader?.folding;
    if (!this.writtenHeader) this.unsynced.add(this.journal);
    // Any write may reach the disk at once, so this one must already be true.
    this.require(this.unsyncedRecords.length === 0, 'the header counted a record that was not synced');
    if (next.folding?.salt !== merging?.salt) {
      const hasItsRecords = !merging?.length || this.hasMerged;
      const isSafe = hasItsRecords && !this.unsynced.has(this.database) && !this.unsynced.has(this.folder);
      this.require(isSafe, 'a half of the journal was freed before the database had synced');
      this.hasMerged = false;
    }
    this.writtenHeader = next;
  }

  private wroteRecord(call: Call, position: number, isSynced: boolean): void {
    const { start, capacity, salt } = this.durableHeader?.active ?? {};
    const isAnnounced =
      salt === this.writtenHeader.active.salt && position >= start && position < start + capacity;
    this.require(isAnnounced, 'a half of the journal was used before the header that says so was synced');
    if ((this.saltOfHalf.get(start) ?? salt) !== salt) this.seen.reusedHalves++;
    this.saltOfHalf.set(start, salt);
    this.seen[/O_DIRECT\b/.test(this.flags.get(call.descriptor)) ? 'directRecords' : 'bufferedRecords']++;
    if (isSynced) this.records.push({ bytes: call.strings[0], since: call.end });
    else this.unsyncedRecords.push(call.strings[0]);
  }
}
