// The other end of a FoldThread.
import { parentPort, workerData } from 'node:worker_threads';
import { BlockFile } from './block-file.js';
import { Database } from './database.js';
import { type FoldPaths, type Job, STAGE } from './fold-thread.js';
import { readSegment, type Segment } from './segment.js';

const paths: FoldPaths = workerData;
let journal: BlockFile | undefined;
let database: Database | undefined;

function fold(segment: Segment): void {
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
    if (segment) fold(segment);
    else close();
    Atomics.store(stage, 0, STAGE.done);
  } catch {
    // The owner will try for itself, and report what it meets.
    Atomics.store(stage, 0, STAGE.abandoned);
  }
  Atomics.notify(stage, 0);
});
