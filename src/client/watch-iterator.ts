// A watch as an async iterator. It stops asking servers for changes while its reader is behind, so it
// holds a bounded number of events however long the reader stalls.
import { fromStoreKey } from '../service/calls.js';
import type { Driver, Watcher } from './driver.js';
import { RedoubtError } from './errors.js';
import type { Watch, WatchEvent } from './types.js';
import type { WatchUpdate } from './watches.js';

const MAX_UNREAD_BYTES = 1024 * 1024;
const EVENT_OVERHEAD_BYTES = 128;

export class WatchIterator implements Watch, Watcher {
  private settleReady: (error?: unknown) => void = () => {};
  readonly ready = new Promise<void>((resolve, reject) => {
    this.settleReady = (error) => (error ? reject(error) : resolve());
  });
  /** How far its events reach, once the driver can no longer say. */
  private reached = 0;
  private events: WatchEvent[] = [];
  private nextIndex = 0;
  /** Since the reader last caught up. */
  private bufferedBytes = 0;
  private readers: (() => void)[] = [];
  private id: number | undefined;
  private isEnded = false;
  private error: unknown;

  /** `start` is the first revision to report. */
  constructor(
    private readonly driver: Driver,
    prefix: string,
    start: Promise<number>,
    private readonly signal: AbortSignal | undefined,
  ) {
    // Its error also reaches whoever reads the watch, so nobody need await it.
    this.ready.catch(() => {});
    signal?.addEventListener('abort', this.closed);
    if (signal?.aborted) this.closed();
    start
      .then((revision) => {
        if (!this.isEnded) this.id = driver.watch(prefix, revision, this);
      })
      .catch((error) =>
        this.end(error instanceof RedoubtError && error.code === 'CLOSED' ? undefined : error),
      );
  }

  get revision(): number {
    const unread = this.events[this.nextIndex];
    if (unread) return unread.revision - 1;
    const progress = this.id === undefined ? undefined : this.driver.watchProgress(this.id);
    return Math.max(this.reached, progress ?? 0);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<WatchEvent, undefined>> {
    for (;;) {
      const value = this.events[this.nextIndex];
      if (value) {
        if (++this.nextIndex === this.events.length) this.caughtUp();
        return { done: false, value };
      }
      if (this.isEnded) break;
      await new Promise<void>((resolve) => this.readers.push(resolve));
    }
    const { error } = this;
    this.error = undefined;
    if (error) throw error;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<WatchEvent, undefined>> {
    this.closed();
    return { done: true, value: undefined };
  }

  update(update: WatchUpdate): void {
    if ('error' in update) {
      this.end(update.error);
      return;
    }
    this.settleReady();
    for (const { revision, changes } of update.revisions) {
      this.reached = revision;
      for (const { key: stored, value } of changes) {
        const key = fromStoreKey(stored);
        this.events.push(
          value ? { type: 'put', key, value, revision } : { type: 'delete', key, value, revision },
        );
        this.bufferedBytes += stored.length + (value?.length ?? 0) + EVENT_OVERHEAD_BYTES;
      }
    }
    if (this.bufferedBytes > MAX_UNREAD_BYTES) this.driver.pauseWatch(update.watch, true);
    this.wakeReaders();
  }

  readonly closed = (): void => {
    this.reached = this.revision;
    this.events = [];
    this.end(undefined);
  };

  private caughtUp(): void {
    if (this.id !== undefined && this.bufferedBytes > MAX_UNREAD_BYTES)
      this.driver.pauseWatch(this.id, false);
    this.events = [];
    this.nextIndex = 0;
    this.bufferedBytes = 0;
  }

  private end(error: unknown): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.error = error;
    this.settleReady(error ?? new RedoubtError('CLOSED', 'The watch ended before it was ready.'));
    this.signal?.removeEventListener('abort', this.closed);
    if (this.id !== undefined) this.driver.unwatch(this.id);
    this.wakeReaders();
  }

  private wakeReaders(): void {
    const { readers } = this;
    this.readers = [];
    for (const wake of readers) wake();
  }
}
