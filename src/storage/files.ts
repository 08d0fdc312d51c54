// The few file operations that storage needs and Node does not quite offer.
import { closeSync, fsyncSync, openSync, readSync, writeSync } from 'node:fs';

export const PRIVATE_FILE = 0o600;

/** A nearly full disk may take only part of a write, and says why on the next. */
export function writeAt(file: number, data: Buffer, position: number): void {
  for (let written = 0; written < data.length; ) {
    written += writeSync(file, data, written, data.length - written, position + written);
  }
}

/** Shorter than `length` if the file ends first. */
export function readAt(file: number, length: number, position: number): Buffer {
  const data = Buffer.allocUnsafe(length);
  return data.subarray(0, readSync(file, data, 0, length, position));
}

export function writeSynced(path: string, data: Buffer): void {
  const file = openSync(path, 'w', PRIVATE_FILE);
  try {
    writeAt(file, data, 0);
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

/** Makes the names in a folder durable. Windows has no such call, and needs none. */
export function syncFolder(path: string): void {
  if (process.platform === 'win32') return;
  const folder = openSync(path, 'r');
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}
