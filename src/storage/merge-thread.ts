// Merges half of the write-ahead log into the database on another thread, so that the server does not pause
// for a transaction. It only ever saves time: whatever it fails to do, its owner does itself.
import { Worker } from 'node:worker_threads';
import type { Segment } from './segment.js';

export const STAGE = { queued: 0, running: 1, done: 2, abandoned: 3 };
/** Only the event loop can tell us that the thread has died, so no wait is endless. */
const MAX_WAIT_MS = 10_000;

export interface MergePaths {
  database: string;
  journal: string;
}

export interface Job {
  /** What to merge. Without it, the job is to close the files. */
  segment: Segment | undefined;
  /** Shared between the threads. Whichever moves it on from `queued` owns the job. */
  stage: Int32Array;
}

export class MergeThread {
  private worker: Worker | undefined;
  private stage: Int32Array | undefined;
  private hasOpenedFiles = false;

  constructor(private readonly paths: MergePaths) {}

  get isDone(): boolean {
    return this.stage !== undefined && Atomics.load(this.stage, 0) === STAGE.done;
  }

  get isBusy(): boolean {
    return this.stage !== undefined && Atomics.load(this.stage, 0) < STAGE.done;
  }

  start(segment: Segment | undefined): void {
    this.worker ??= this.spawn();
    this.stage = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
    this.worker.postMessage({ segment, stage: this.stage } satisfies Job);
  }

  /** Waits for a job that is running, and calls off one that is not. Says whether it was done. */
  finish(): boolean {
    const { stage } = this;
    if (!stage) return false;
    if (Atomics.compareExchange(stage, 0, STAGE.queued, STAGE.abandoned) !== STAGE.queued)
      this.hasOpenedFiles = true;
    // The thread also wakes us as it starts a job.
    while (this.isBusy) {
      const hasTimedOut = Atomics.wait(stage, 0, STAGE.running, MAX_WAIT_MS) === 'timed-out';
      if (!hasTimedOut) continue;
      const message = `a transaction has taken more than ${MAX_WAIT_MS / 1000} s`;
      throw Object.assign(new Error(message), { code: 'ETIMEDOUT' });
    }
    const { isDone } = this;
    this.stage = undefined;
    return isDone;
  }

  /** LMDB lets go of a database only once every thread has. */
  close(): void {
    this.finish();
    if (this.hasOpenedFiles && this.worker) {
      this.start(undefined);
      if (this.stage) Atomics.wait(this.stage, 0, STAGE.queued, MAX_WAIT_MS);
      this.finish();
    }
    void this.worker?.terminate();
    this.worker = undefined;
  }

  private spawn(): Worker {
    const worker = new Worker(new URL('./merge-worker.js', import.meta.url), {
      workerData: this.paths,
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    worker.unref();
    // An error is followed by the exit.
    worker.on('error', () => {});
    worker.on('exit', () => {
      this.worker = undefined;
      this.hasOpenedFiles = false;
      if (this.stage && this.isBusy) Atomics.store(this.stage, 0, STAGE.abandoned);
    });
    return worker;
  }
}
