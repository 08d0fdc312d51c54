// A site gathers its entries into batches, and keeps each batch until it is executed, sending it to whichever
// site leads. A batch may therefore reach two slots; the state machine filters repeats.

import { at } from '../base/at.js';
import { takeBatch } from '../base/bounded.js';
import { PAXOS_BATCH_BYTES } from '../base/tuning.js';
import { encode } from '../codec/schema.js';
import { type Digest, sha256 } from '../crypto/hash.js';
import { batchKey, type Context } from './context.js';
import { type Batch, batch, MAX_ENTRIES_PER_BATCH } from './messages.js';

const MAX_PENDING_BYTES = 2 * 1024 * 1024;
const MAX_PENDING_BATCHES = 256;
/** What a leader queues for one site. A correct site stays below both limits. */
const MAX_QUEUED_BYTES = 4 * MAX_PENDING_BYTES;
const MAX_QUEUED_BATCHES = 4 * MAX_PENDING_BATCHES;
const MAX_LATENCY_MS = 5000;

export function hasRoom({ state }: Context): boolean {
  return state.pendingBytes < MAX_PENDING_BYTES && state.pending.size < MAX_PENDING_BATCHES;
}

export function batchBacklog(context: Context): void {
  const { state } = context;
  while (state.backlog.length > 0) {
    const { items, bytes } = takeBatch(
      state.backlog,
      MAX_ENTRIES_PER_BATCH,
      PAXOS_BATCH_BYTES,
      ({ length }) => length,
    );
    state.pendingBytes -= bytes;
    addBatch(context, { site: context.me, entries: items, rejoin: undefined });
  }
}

export function addBatch(context: Context, contents: Batch): void {
  const { state, now } = context;
  const encoded = encode(batch, contents);
  const id = sha256(encoded);
  if (state.pending.has(id)) return;
  context.store.put(batchKey(id), encoded);
  state.pending.set(id, { bytes: encoded.length, createdAt: now, sentAt: now });
  state.pendingBytes += encoded.length;
  forward(context, encoded);
}

function forward(context: Context, encoded: Buffer): void {
  if (context.leader === context.me) onForward(context, context.me, encoded);
  else context.send([context.leader], { type: 'forward', batch: encoded });
}

/** Sends again the pending batches that were last sent before a time. */
export function forwardAgain(context: Context, sentBefore: number): void {
  for (const [id, pending] of context.state.pending) {
    if (pending.sentAt >= sentBefore) continue;
    pending.sentAt = context.now;
    forward(context, context.batch(id));
  }
}

export function onForward({ state }: Context, from: number, encoded: Buffer): void {
  const { leadership } = state;
  if (!leadership) return;
  const queue = at(leadership.queues, from);
  const queuedBytes = [...queue.values()].reduce((sum, { length }) => sum + length, 0);
  const id = sha256(encoded);
  if (leadership.proposed.has(id) || queuedBytes > MAX_QUEUED_BYTES || queue.size >= MAX_QUEUED_BATCHES)
    return;
  queue.set(id, encoded);
}

export function batchExecuted({ state, store, now }: Context, id: Digest): void {
  state.leadership?.proposed.delete(id);
  const pending = state.pending.get(id);
  if (!pending) return;
  state.pending.delete(id);
  state.pendingBytes -= pending.bytes;
  store.delete(batchKey(id));
  state.served = { at: now, sentAt: Math.max(state.served.sentAt, pending.sentAt) };
  if (pending.sentAt !== pending.createdAt) return;
  const sampleMs = Math.min(now - pending.sentAt, MAX_LATENCY_MS);
  state.latencyMs = Math.round((7 * state.latencyMs + sampleMs) / 8);
}
