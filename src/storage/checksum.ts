// A value as the database holds it: a checksum of its key and itself, and then its bytes.
import { crc32 } from 'node:zlib';
import { expectIntact } from './damage.js';

const CHECKSUM_BYTES = 4;

/** Continues a CRC-32. Node's starts afresh on some empty buffers, so those are skipped. */
export function checksum(data: Uint8Array, previous: number): number {
  return data.length === 0 ? previous : crc32(data, previous);
}

export function withChecksum(key: Buffer, value: Buffer): Buffer {
  const stored = Buffer.allocUnsafe(CHECKSUM_BYTES + value.length);
  stored.writeUInt32LE(checksum(value, crc32(key)));
  stored.set(value, CHECKSUM_BYTES);
  return stored;
}

export function checkedValue(key: Buffer, stored: Buffer): Buffer {
  const value = stored.subarray(CHECKSUM_BYTES);
  const matches = stored.length >= CHECKSUM_BYTES && stored.readUInt32LE() === checksum(value, crc32(key));
  expectIntact(matches, 'a value in the database does not match its checksum');
  return value;
}
