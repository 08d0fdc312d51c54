// The serving end of a state transfer. Each peer gets at most one snapshot, for a bounded time and at a
// bounded rate. Equal snapshots are cut into equal chunks, so other peers can vouch for ours.
import { encode, type Variant } from '../codec/schema.js';
import { sha256 } from '../crypto/hash.js';
import { affordableAt, chargeForAnswer, OFFER_COST_BYTES } from './budget.js';
import { type Context, hasElapsed, type Pin } from './context.js';
import { type Chunk, chunk, MAX_CHUNK_ENTRIES, type TransferMessage } from './messages.js';

/** A pin lapses after this many retry intervals without a word from its peer. */
const LEASE_RETRIES = 40;
const MAX_PIN_MS = 60 * 60 * 1000;

export function onPin(context: Context, from: number, { target }: Variant<TransferMessage, 'pin'>): void {
  const { state, host, config, now } = context;
  if (now < affordableAt(context, from)) return;
  const earlier = state.pins.get(from);
  const mayReplace = !earlier || hasElapsed(context, earlier.createdAt, config.retryMs / 2);
  if (earlier?.target === target && earlier.stage !== 'log-only') earlier.touchedAt = now;
  else if (mayReplace && target > 0 && target >= host.position()) {
    releasePin(context, from);
    state.pins.set(from, {
      target,
      position: target,
      stage: 'waiting',
      createdAt: now,
      touchedAt: now,
      servedAt: 0,
    });
  }
  if (!takeDuePins(context)) offer(context, from, target);
}

function offer(context: Context, peer: number, target: number): void {
  const { state, host } = context;
  chargeForAnswer(context, peer, OFFER_COST_BYTES);
  const pin = state.pins.get(peer);
  const pinned = pin?.target === target && pin.stage === 'pinned' ? pin.position : 0;
  host.send([peer], { type: 'offer', target, position: host.position(), pinned });
}

/** To be called at every position. Says whether it took a snapshot. */
export function takeDuePins(context: Context): boolean {
  const { state, host, areas } = context;
  const position = host.position();
  const due = [...state.pins].filter(([, pin]) => pin.stage === 'waiting' && pin.position <= position);
  if (due.length > 0) host.save();
  for (const [peer, pin] of due) {
    pin.stage = 'pinned';
    pin.position = position;
    pin.snapshot = areas.takeSnapshot();
    offer(context, peer, pin.target);
  }
  return due.length > 0;
}

export function releasePin({ state, areas }: Context, peer: number): void {
  const snapshot = state.pins.get(peer)?.snapshot;
  if (snapshot !== undefined) areas.release(snapshot);
  state.pins.delete(peer);
}

export function onRead({ state, now }: Context, from: number, read: Variant<TransferMessage, 'read'>): void {
  const pin = state.pins.get(from);
  if (pin?.stage !== 'pinned' || pin.position !== read.position) return;
  pin.touchedAt = now;
  pin.read = { from: read.from, whole: read.whole };
}

export function onKeepLog(context: Context, from: number, position: number): void {
  const pin = context.state.pins.get(from);
  if (!pin) return;
  releasePin(context, from);
  context.state.pins.set(from, {
    ...pin,
    position,
    stage: 'log-only',
    snapshot: undefined,
    read: undefined,
    touchedAt: context.now,
  });
}

/** Answers the reads that are due and drops lapsed pins. Returns when to call again. */
export function serve(context: Context): number {
  const { state, config } = context;
  let wakeAt = Number.POSITIVE_INFINITY;
  for (const [peer, pin] of state.pins) {
    const leaseMs = LEASE_RETRIES * config.retryMs;
    if (
      hasElapsed(context, pin.touchedAt, leaseMs) ||
      context.now > pin.createdAt + MAX_PIN_MS + (pin.paidMs ?? 0)
    ) {
      releasePin(context, peer);
      continue;
    }
    const isDue =
      hasElapsed(context, pin.servedAt, config.chunkGapMs) && context.now >= affordableAt(context, peer);
    if (pin.read && isDue) sendChunk(context, peer, pin);
    const servesAt = Math.max(pin.servedAt + config.chunkGapMs, affordableAt(context, peer));
    wakeAt = Math.min(wakeAt, pin.read ? servesAt : pin.touchedAt + leaseMs);
  }
  return wakeAt;
}

function sendChunk(context: Context, peer: number, pin: Pin): void {
  const { read, snapshot, position } = pin;
  if (!read || snapshot === undefined) return;
  pin.read = undefined;
  pin.servedAt = context.now;
  const data = encode(chunk, readChunk(context, snapshot, read.from));
  // A digest costs as much to make as the chunk does.
  const costMs = chargeForAnswer(context, peer, data.length);
  if (costMs > 0) pin.paidMs = (pin.paidMs ?? 0) + costMs;
  const { from, whole } = read;
  context.host.send([peer], {
    type: 'chunk',
    position,
    from,
    digest: sha256(data),
    data: whole ? data : undefined,
  });
}

function readChunk({ areas, config }: Context, snapshot: number, from: string): Chunk {
  const entries: Chunk['entries'] = [];
  let bytes = 0;
  for (const [key, value] of areas.readSnapshot(snapshot, from)) {
    bytes += key.length + value.length;
    const isFull = entries.length === MAX_CHUNK_ENTRIES || (entries.length > 0 && bytes > config.chunkBytes);
    if (isFull) return { entries, isLast: false };
    entries.push({ key, value });
  }
  return { entries, isLast: true };
}
