// What a server keeps its state on. A commit is all or nothing, and is durable once it returns.
import type { StoreReader, Writes } from '../store/store.js';

export const MAX_DISK_KEY_BYTES = 1900;

export interface Disk extends StoreReader {
  /** Atomic and synced. After a DiskWriteError nothing has changed, and the same writes may be tried again. */
  commit(writes: Writes): void;
  close(): void;
}

/** The disk could not take a commit just now: it is full, say. The message names the cause and the cure. */
export class DiskWriteError extends Error {
  override readonly name = 'DiskWriteError';
}

/** A key that no disk can hold is the caller's bug, not a failure of the disk. */
export function checkKeys(writes: Writes): void {
  for (const key of writes.keys()) {
    if (key.length === 0 || key.length > MAX_DISK_KEY_BYTES) {
      throw new RangeError(`A key on disk has 1 to ${MAX_DISK_KEY_BYTES} bytes, not ${key.length}`);
    }
  }
}
