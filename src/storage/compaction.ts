// LMDB reuses free pages but never gives them back, so a file that has many is copied and replaced.
// The copy holds the same entries, which makes either file right after a crash.
import { renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Writes } from '../store/store.js';
import { Database } from './database.js';
import { MAX_DISK_KEY_BYTES } from './disk.js';
import { syncFolder } from './files.js';
import { LmdbFile } from './lmdb-file.js';
import type { WriteAheadLog } from './write-ahead-log.js';

const MIN_FREE_BYTES = 8 * 1024 * 1024;
const BATCH_BYTES = 4 * 1024 * 1024;
const BATCH_KEYS = 32_768;
const AFTER_EVERY_KEY = '\xff'.repeat(MAX_DISK_KEY_BYTES + 1);

const copyOf = (path: string): string => `${path}.new`;

/** A copy costs as much as what is in use, so it waits until a third of the file is free. */
export function isWorthCompacting(file: LmdbFile): boolean {
  const { usedBytes, freeBytes } = file.usage();
  return freeBytes >= Math.max(MIN_FREE_BYTES, usedBytes / 2);
}

export function discardCopy(path: string): void {
  for (const name of [copyOf(path), `${copyOf(path)}-lock`]) rmSync(name, { force: true });
}

/** Durable on return. If it throws, no copy is left. */
export function writeCopy(source: Database, path: string): void {
  let copy: Database | undefined;
  try {
    Database.create(copyOf(path));
    copy = new Database(copyOf(path));
    let batch: Writes = new Map();
    let bytes = 0;
    for (const [key, value] of source.range('', AFTER_EVERY_KEY)) {
      batch.set(key, value);
      bytes += key.length + value.length;
      if (bytes < BATCH_BYTES && batch.size < BATCH_KEYS) continue;
      copy.commit(batch);
      batch = new Map();
      bytes = 0;
    }
    copy.commit(batch);
    copy.close();
  } catch (error) {
    copy?.close();
    discardCopy(path);
    throw error;
  }
}

/** The database must be closed, and the write-ahead log empty. */
export function switchToCopy(path: string, journal: WriteAheadLog): void {
  journal.beginReplacement();
  renameSync(copyOf(path), path);
  syncFolder(dirname(path));
  const file = new LmdbFile(path);
  try {
    file.sync();
    journal.endMerge(file.mark());
  } finally {
    file.close();
  }
  discardCopy(path);
}
