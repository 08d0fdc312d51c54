// The commits that the database does not have yet. The file has a fixed size and is written in place,
// so a commit costs one short write and one sync, and the file system has no metadata to update.
//
// Its header says which state of the database the records follow, and how many bytes of them have been
// synced. That tells a record torn by a power cut, which nobody relied on, from one damaged later.
import { randomInt } from 'node:crypto';
import { closeSync, fdatasyncSync, openSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import {
  bool,
  byteString,
  bytes,
  decode,
  encode,
  type Infer,
  list,
  optional,
  struct,
  uint,
} from '../codec/schema.js';
import type { Writes } from '../store/store.js';
import { expectIntact } from './damage.js';
import { MAX_DISK_KEY_BYTES } from './disk.js';
import { readAt, writeAt, writeSynced } from './files.js';

export const JOURNAL_BYTES = 1024 * 1024;
const RECORDS_START = 4096;
/** The header and each record start with their length and their checksum. */
const PREFIX_BYTES = 8;

const databaseMark = struct({ transaction: uint, fileBytes: uint, checksum: uint });
/** Enough about the database's file to see at once that it was cut short, replaced or rolled back. */
export type DatabaseMark = Infer<typeof databaseMark>;

/** It fits in one sector, which a disk writes whole or not at all. */
const header = struct({
  database: databaseMark,
  /** A transaction is under way that takes in every record. */
  folding: bool,
  /** Random, and mixed into each record's checksum, so that older records in the file do not count. */
  salt: uint,
  syncedEnd: uint,
});
type Header = Infer<typeof header>;

const record = list(
  struct({ key: byteString(MAX_DISK_KEY_BYTES), value: optional(bytes(JOURNAL_BYTES)) }),
  JOURNAL_BYTES,
);

function framed(body: Buffer, salt: number): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + body.length);
  frame.writeUInt32LE(body.length, 0);
  frame.writeUInt32LE(crc32(body, salt), 4);
  frame.set(body, PREFIX_BYTES);
  return frame;
}

function unframed(file: Buffer, offset: number, salt: number): Buffer | undefined {
  const start = offset + PREFIX_BYTES;
  if (start > file.length) return undefined;
  const length = file.readUInt32LE(offset);
  if (length === 0 || start + length > file.length) return undefined;
  const body = file.subarray(start, start + length);
  return crc32(body, salt) === file.readUInt32LE(offset + 4) ? body : undefined;
}

function emptyHeader(database: DatabaseMark): Header {
  return { database, folding: false, salt: randomInt(2 ** 32), syncedEnd: RECORDS_START };
}

export class Journal {
  private constructor(
    private readonly file: number,
    private readonly ownerSalt: number,
    private header: Header,
  ) {}

  /** `owner` is mixed into the header's checksum, so that another server's journal does not pass. */
  static create(path: string, owner: string, database: DatabaseMark): void {
    const contents = Buffer.alloc(JOURNAL_BYTES);
    contents.set(framed(encode(header, emptyHeader(database)), crc32(owner)));
    writeSynced(path, contents);
  }

  /** The journal, and all that its records change. */
  static open(path: string, owner: string): { journal: Journal; writes: Writes } {
    const file = openSync(path, 'r+');
    try {
      const contents = readAt(file, JOURNAL_BYTES, 0);
      expectIntact(contents.length === JOURNAL_BYTES, 'the journal has been cut short');
      const headerBytes = unframed(contents, 0, crc32(owner));
      expectIntact(headerBytes, "the journal's header does not match its checksum");
      const journal = new Journal(file, crc32(owner), decode(header, headerBytes));
      return { journal, writes: journal.replay(contents) };
    } catch (error) {
      closeSync(file);
      throw error;
    }
  }

  get database(): DatabaseMark {
    return this.header.database;
  }

  get folding(): boolean {
    return this.header.folding;
  }

  /** Durable on return. False, with nothing written, if there is no room. */
  append(writes: Writes): boolean {
    const { salt, syncedEnd } = this.header;
    const changes: Infer<typeof record> = [];
    let end = syncedEnd;
    for (const [key, value] of writes) {
      end += key.length + (value?.length ?? 0);
      if (end > JOURNAL_BYTES) return false;
      changes.push({ key, value });
    }
    const frame = framed(encode(record, changes), salt);
    if (syncedEnd + frame.length > JOURNAL_BYTES) return false;

    writeAt(this.file, frame, syncedEnd);
    fdatasyncSync(this.file);
    // The next sync carries this along. Until then the header may say too little, but never too much.
    this.writeHeader({ ...this.header, syncedEnd: syncedEnd + frame.length });
    return true;
  }

  beginFold(): void {
    this.writeHeader({ ...this.header, folding: true });
    fdatasyncSync(this.file);
  }

  /** Forgets every record: the database, now in this state, has them. */
  reset(database: DatabaseMark): void {
    const before = this.header;
    const after = emptyHeader(database);
    this.writeHeader(after);
    this.header = before;
    fdatasyncSync(this.file);
    this.header = after;
  }

  close(): void {
    closeSync(this.file);
  }

  private replay(contents: Buffer): Writes {
    const writes: Writes = new Map();
    const { salt, syncedEnd } = this.header;
    let end = RECORDS_START;
    for (let body = unframed(contents, end, salt); body; body = unframed(contents, end, salt)) {
      for (const { key, value } of decode(record, body)) writes.set(key, value);
      end += PREFIX_BYTES + body.length;
    }
    expectIntact(end >= syncedEnd, 'a record in the journal does not match its checksum');
    // The last run may have died between writing a record and syncing it, and this one will act on it.
    fdatasyncSync(this.file);
    this.header = { ...this.header, syncedEnd: end };
    return writes;
  }

  private writeHeader(next: Header): void {
    writeAt(this.file, framed(encode(header, next), this.ownerSalt), 0);
    this.header = next;
  }
}
