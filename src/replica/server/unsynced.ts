// A server's writes on their way to the disk. Writes that no message depends on wait to share a later sync,
// which saves a sync for each block. Nothing here is replicated.

import { LONG_AGO } from '../../base/time.js';
import { MAX_UNSYNCED_BYTES, MAX_UNSYNCED_KEYS, MAX_UNSYNCED_MS } from '../../base/tuning.js';
import { Overlay } from '../../store/overlay.js';
import type { Writes } from '../../store/store.js';

export class UnsyncedWrites extends Overlay {
  private syncedAt = LONG_AGO;

  /** What this turn must commit, which may be nothing. */
  takeDue(now: number, isNeeded: boolean): Writes {
    const isDue =
      this.size > MAX_UNSYNCED_KEYS ||
      this.writtenBytes > MAX_UNSYNCED_BYTES ||
      now >= this.syncedAt + MAX_UNSYNCED_MS;
    if (!isNeeded && !isDue) return new Map();
    this.syncedAt = now;
    return this.take();
  }
}
