// Reads the small text files that people edit, however their editor saved them.
import { closeSync, openSync, readSync } from 'node:fs';
import { fileProblem, InputError } from './input-error.js';

/** Reads at most one byte past the limit, so a huge or endless file is refused at once. */
export function readBoundedFile(path: string, maxBytes: number, advice: string): Buffer {
  const bytes = Buffer.allocUnsafeSlow(maxBytes + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let read = 1; read > 0 && length < bytes.length; length += read) {
      read = readSync(descriptor, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    throw new InputError(`Cannot read ${path}: ${fileProblem(error)}. ${advice}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (length > maxBytes) throw new InputError(`${path} is larger than ${maxBytes / 1024} KiB. ${advice}`);
  return Buffer.from(bytes.subarray(0, length));
}

/** UTF-8 or UTF-16, with or without a byte-order mark, with any line ending, and spaces pasted from a page. */
export function decodeText(source: string | Buffer): string {
  const text = typeof source === 'string' ? source : decodeBytes(source);
  return text
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n|\r/g, '\n')
    .replace(/[\u00A0\u202F]/g, ' ');
}

// These files open with an ASCII character, so even without a mark a zero byte gives UTF-16 away.
function decodeBytes(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || second === 0) return bytes.toString('utf16le');
  if ((first === 0xfe && second === 0xff) || first === 0) {
    const wholeUnits = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)));
    return wholeUnits.swap16().toString('utf16le');
  }
  return bytes.toString('utf8');
}
