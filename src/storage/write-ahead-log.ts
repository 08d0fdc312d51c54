// The write-ahead log: the commits that the database does not have yet. Its file, `journal`, has a fixed size
// and is written in place, so a commit costs one short write, and no update of file system metadata.
//
// The log has two halves: one takes new records while the other is merged into the database. Its header says
// which is which, and which state of the database they follow.
import { randomInt } from 'node:crypto';
import { closeSync, fdatasyncSync, fstatSync, openSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { decode, encode, type Infer, optional, struct, uint } from '../codec/schema.js';
import type { Writes } from '../store/store.js';
import { BLOCK_BYTES, BlockFile } from './block-file.js';
import { expectIntact } from './damage.js';
import { readAt, writeAt, writeSynced } from './files.js';
import { framed, readSegment, type Segment, segment, spaceFor, unframed } from './segment.js';

const databaseMark = struct({ transaction: uint, fileBytes: uint, checksum: uint });
/** Enough about the database's file to see at once that it was cut short, replaced or rolled back. */
export type DatabaseMark = Infer<typeof databaseMark>;

/** The header fits in one sector, which a disk writes whole or not at all. */
export const header = struct({
  database: databaseMark,
  /** A transaction may be under way that takes in this half's records. Format 1 called a merge a fold. */
  folding: optional(segment),
  active: segment,
});
type Header = Infer<typeof header>;

function emptySegment(start: number, capacity: number): Segment {
  return { start, capacity, salt: randomInt(2 ** 32), length: 0 };
}

function encodeHeader(contents: Header, ownerSalt: number): Buffer {
  return Buffer.concat(framed(encode(header, contents), ownerSalt));
}

export class WriteAheadLog {
  private readonly headerFile: number;
  private readonly blocks: BlockFile;
  private readonly ownerSalt: number;
  private header: Header;
  /** The header as the file holds it. A write that failed leaves that unknown. */
  private stored: Buffer | undefined;

  /** `owner` is mixed into the header's checksum, so that another server's journal does not pass. */
  static create(path: string, owner: string, database: DatabaseMark, halfBytes: number): void {
    const contents = Buffer.alloc(BLOCK_BYTES + 2 * halfBytes);
    const active = emptySegment(BLOCK_BYTES, halfBytes);
    contents.set(encodeHeader({ database, folding: undefined, active }, crc32(owner)));
    writeSynced(path, contents);
  }

  constructor(path: string, owner: string) {
    this.ownerSalt = crc32(owner);
    this.headerFile = openSync(path, 'r+');
    try {
      const headerBytes = unframed(readAt(this.headerFile, BLOCK_BYTES, 0), 0, this.ownerSalt);
      expectIntact(headerBytes, "the journal's header does not match its checksum");
      this.header = decode(header, headerBytes);
      this.stored = Buffer.concat(framed(headerBytes, this.ownerSalt));
      const isWhole = fstatSync(this.headerFile).size >= BLOCK_BYTES + 2 * this.halfBytes;
      expectIntact(isWhole, 'the journal has been cut short');
      // The last run may have died between a write and its sync, and this one will act on what it wrote.
      fdatasyncSync(this.headerFile);
      this.blocks = new BlockFile(path);
    } catch (error) {
      closeSync(this.headerFile);
      throw error;
    }
  }

  get database(): DatabaseMark {
    return this.header.database;
  }

  get merging(): Segment | undefined {
    return this.header.folding;
  }

  get halfBytes(): number {
    return this.header.active.capacity;
  }

  /** What each half's records change. Call this before the first `append`. */
  replay(): { active: Writes; merging: Writes | undefined } {
    const { active, folding: merging } = this.header;
    const { writes, length } = readSegment(this.blocks, active);
    this.header = { ...this.header, active: { ...active, length } };
    return { active: writes, merging: merging && readSegment(this.blocks, merging).writes };
  }

  hasRoomFor(record: Buffer): boolean {
    return this.header.active.length + spaceFor(record) <= this.halfBytes;
  }

  /** Durable on return. */
  append(record: Buffer): void {
    const { start, capacity, salt, length } = this.header.active;
    this.blocks.write(framed(record, salt), start + length);
    // Unsynced, the header may say too little, but never too much. It tells a damaged last record from a torn one.
    const next = { ...this.header, active: { start, capacity, salt, length: length + spaceFor(record) } };
    this.writeHeader(next);
    this.header = next;
  }

  /** Turns to the other half, which must be free. Returns the one that is now to be merged. */
  beginMerge(): Segment {
    const { database, active } = this.header;
    this.saveHeader({ database, folding: active, active: this.otherHalf() });
    return active;
  }

  /** Frees the merged half: the database, now in this state, has its records. */
  endMerge(database: DatabaseMark): void {
    this.saveHeader({ database, folding: undefined, active: this.header.active });
  }

  /** Until `endMerge`, any database passes as the one that this log follows. Both halves must be empty. */
  beginReplacement(): void {
    const { active } = this.header;
    const database = { transaction: 0, fileBytes: 0, checksum: 0 };
    this.saveHeader({ database, folding: active, active: this.otherHalf() });
  }

  /** Finds out if another file has been copied over this one. */
  checkHeader(): void {
    const isOurs = !this.stored || readAt(this.headerFile, this.stored.length, 0).equals(this.stored);
    expectIntact(isOurs, 'the journal was overwritten while the server ran');
  }

  close(): void {
    this.blocks.close();
    closeSync(this.headerFile);
  }

  private otherHalf(): Segment {
    const { start, capacity } = this.header.active;
    return emptySegment(start === BLOCK_BYTES ? BLOCK_BYTES + capacity : BLOCK_BYTES, capacity);
  }

  private saveHeader(next: Header): void {
    this.writeHeader(next);
    fdatasyncSync(this.headerFile);
    this.header = next;
  }

  private writeHeader(next: Header): void {
    const encoded = encodeHeader(next, this.ownerSalt);
    this.stored = undefined;
    writeAt(this.headerFile, encoded, 0);
    this.stored = encoded;
  }
}
