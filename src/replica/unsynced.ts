// A server's writes on their way to the disk. Those that no message depends on wait for the next that one
// does, which saves a sync for each block.
import { Overlay } from '../store/overlay.js';
import type { Writes } from '../store/store.js';
import { LONG_AGO } from '../topology/time.js';

const MAX_KEYS = 64;
const MAX_BYTES = 64 * 1024;
const MAX_WAIT_MS = 250;

export class UnsyncedWrites extends Overlay {
  private syncedAt = LONG_AGO;

  /** What this turn must commit, which may be nothing. */
  takeDue(now: number, isNeeded: boolean): Writes {
    const isDue = this.size > MAX_KEYS || this.writtenBytes > MAX_BYTES || now >= this.syncedAt + MAX_WAIT_MS;
    if (!isNeeded && !isDue) return new Map();
    this.syncedAt = now;
    return this.take();
  }
}
