// One half of the write-ahead log: a run of records, one for each commit. Each starts a block of its own, so
// a write that a power cut tears can harm no earlier one.
import { crc32 } from 'node:zlib';
import {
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
import { BLOCK_BYTES, type BlockFile, MAX_TRANSFER_BYTES, wholeBlocks } from './block-file.js';
import { expectIntact } from './damage.js';
import { MAX_DISK_KEY_BYTES } from './disk.js';

export const MAX_SEGMENT_BYTES = MAX_TRANSFER_BYTES;
/** A record starts with its length and its checksum. */
const PREFIX_BYTES = 8;

export const segment = struct({
  /** Where it lies in the file. */
  start: uint,
  capacity: uint,
  /** Random, and mixed into each record's checksum, so that older records in the file do not count. */
  salt: uint,
  /** At least this much of it has been synced. */
  length: uint,
});
export type Segment = Infer<typeof segment>;

export const record = list(
  struct({ key: byteString(MAX_DISK_KEY_BYTES), value: optional(bytes(MAX_SEGMENT_BYTES)) }),
  MAX_SEGMENT_BYTES,
);

export function framed(body: Buffer, salt: number): Buffer[] {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix.writeUInt32LE(body.length, 0);
  prefix.writeUInt32LE(crc32(body, salt), 4);
  return [prefix, body];
}

export function unframed(contents: Buffer, offset: number, salt: number): Buffer | undefined {
  const start = offset + PREFIX_BYTES;
  if (start > contents.length) return undefined;
  const length = contents.readUInt32LE(offset);
  if (length === 0 || start + length > contents.length) return undefined;
  const body = contents.subarray(start, start + length);
  return crc32(body, salt) === contents.readUInt32LE(offset + 4) ? body : undefined;
}

/** Undefined if no segment could hold it. */
export function recordOf(writes: Writes, capacity: number): Buffer | undefined {
  const changes: Infer<typeof record> = [];
  let atLeast = 0;
  for (const [key, value] of writes) {
    atLeast += key.length + (value?.length ?? 0);
    if (atLeast > capacity) return undefined;
    changes.push({ key, value });
  }
  const body = encode(record, changes);
  return spaceFor(body) <= capacity ? body : undefined;
}

export function spaceFor(body: Buffer): number {
  return wholeBlocks(PREFIX_BYTES + body.length);
}

/** All that its records change, and how far they reach. */
export function readSegment(file: BlockFile, known: Segment): { writes: Writes; length: number } {
  const { start, capacity, salt } = known;
  const contents = file.read(capacity, start);
  expectIntact(contents.length === capacity, 'the journal has been cut short');
  const writes: Writes = new Map();
  let length = 0;
  for (let body = unframed(contents, 0, salt); body; body = unframed(contents, length, salt)) {
    for (const { key, value } of decode(record, Buffer.from(body))) writes.set(key, value);
    length += spaceFor(body);
  }
  // Only the very last record can be torn, and nobody relied on that one.
  let isLast = length >= known.length;
  for (let offset = length; offset < capacity; offset += BLOCK_BYTES) {
    isLast &&= unframed(contents, offset, salt) === undefined;
  }
  expectIntact(isLast, 'a record in the journal does not match its checksum');
  return { writes, length };
}
