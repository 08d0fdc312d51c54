// The other end of a MergeThread.
import { parentPort, workerData } from 'node:worker_threads';
import { BlockFile } from './block-file.js';
import { Database } from './database.js';
import { type Job, type MergePaths, STAGE } from './merge-thread.js';
import { readSegment, type Segment } from './segment.js';

const paths: MergePaths = workerData;
let journal: BlockFile | undefined;
let database: Database | undefined;

function merge(segment: Segment): void {
  journal ??= new BlockFile(paths.journal);
  database ??= new Database(paths.database);
  database.commit(readSegment(journal, segment).writes);
}

function close(): void {
  journal?.close();
  database?.close();
}

parentPort?.on('message', ({ segment, stage }: Job) => {
  if (Atomics.compareExchange(stage, 0, STAGE.queued, STAGE.running) !== STAGE.queued) return;
  Atomics.notify(stage, 0);
  try {
    if (segment) merge(segment);
    else close();
    Atomics.store(stage, 0, STAGE.done);
  } catch {
    // The owner will try for itself, and report what it meets.
    Atomics.store(stage, 0, STAGE.abandoned);
  }
  Atomics.notify(stage, 0);
});
