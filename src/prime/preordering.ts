// Preordering (thesis 4.3.2): each participant numbers and spreads its own PO-REQUESTs, and a quorum of
// PO-ACKs binds a request to its number. A correct participant acknowledges one request for
// a number, so two correct ones never certify different requests for it.

import { takeBatch } from '../base/bounded.js';
import { agreedValue } from '../base/quorum.js';
import { decode, encode } from '../codec/schema.js';
import { type Digest, sha256 } from '../crypto/hash.js';
import {
  MAX_BACKLOG_BYTES,
  MAX_BACKLOG_EVENTS,
  SLOW_LINK_BYTES_PER_MS,
  STREAM_WINDOW,
  STREAM_WINDOW_BYTES,
} from './config.js';
import type { Context } from './context.js';
import { MAX_ACKS_PER_MESSAGE, MAX_EVENTS_PER_REQUEST, type Message, payload } from './messages.js';
import type { Entry, Received } from './state.js';
import { judgeRequest, leaveToCheckers } from './tuning/validation.js';

/** The entry for a position, or undefined if the position is executed or beyond the window. */
export function entryAt(context: Context, origin: number, sequence: number): Entry | undefined {
  if (origin >= context.config.size) return undefined;
  const executed = context.executedOf(origin);
  if (sequence <= executed || sequence > executed + STREAM_WINDOW) return undefined;
  const { entries } = context.stream(origin);
  let entry = entries.get(sequence);
  if (!entry) {
    entry = { heldBytes: 0, acks: new Map(), vouchers: new Map(), parts: new Map() };
    entries.set(sequence, entry);
  }
  return entry;
}

export function isComplete(entry: Entry | undefined): boolean {
  return entry?.held !== undefined && entry.held === entry.certified;
}

/** Queues an event for our next request. False if the backlog is full. */
export function submit({ state }: Context, event: Buffer): boolean {
  if (state.backlogBytes > MAX_BACKLOG_BYTES || state.backlog.length >= MAX_BACKLOG_EVENTS) return false;
  state.backlog.push(event);
  state.backlogBytes += event.length;
  return true;
}

/** Whether our stream has room for another request. */
export function mayOriginate(context: Context): boolean {
  const { state, me } = context;
  const inFlight = state.nextSequence - 1 - context.executedOf(me);
  return (
    context.isMember && inFlight < STREAM_WINDOW / 2 && context.stream(me).heldBytes < STREAM_WINDOW_BYTES / 2
  );
}

/** Sends the backlog in PO-REQUESTs, as far as our stream has room. */
export function originate(context: Context): void {
  const { state, me } = context;
  const hasWork = (): boolean => state.backlog.length > 0 || state.rejoins.size > 0;
  if (!hasWork() || !mayOriginate(context) || !context.mayGo('request')) return;
  while (hasWork() && mayOriginate(context)) {
    const encoded = encode(payload, { events: takeEvents(context), rejoins: [...state.rejoins.values()] });
    state.rejoins.clear();
    const sequence = state.nextSequence++;
    const entry = entryAt(context, me, sequence);
    if (!entry) throw new Error(`Our own request ${sequence} is outside our window`);
    const digest = sha256(encoded);
    hold(context, me, sequence, entry, encoded, digest);
    entry.acks.set(me, digest);
    sendPoRequest(context, context.others, entry, { type: 'request', sequence, payload: encoded });
  }
}

export function sendPoRequest(
  context: Context,
  to: number[],
  entry: Entry,
  request: Message<'request'>,
): void {
  const queuedBytes = context.stream(context.me).heldBytes * to.length;
  entry.sendingUntil = context.now + queuedBytes / SLOW_LINK_BYTES_PER_MS;
  context.sendBulk(to, request);
}

function takeEvents({ state, config }: Context): Buffer[] {
  const { items, bytes } = takeBatch(
    state.backlog,
    MAX_EVENTS_PER_REQUEST,
    config.requestBytes,
    ({ length }) => length,
  );
  state.backlogBytes -= bytes;
  return items;
}

export function onPoRequest(
  context: Context,
  origin: number,
  { sequence, payload }: Message<'request'>,
): void {
  if (!entryAt(context, origin, sequence)) return;
  const request = { origin, sequence, payload, digest: sha256(payload) };
  if (!leaveToCheckers(context, request)) takeRequest(context, request);
}

/** Holds a valid PO-REQUEST that fits its stream's window, and queues our PO-ACK for it. */
export function takeRequest(context: Context, request: Received): void {
  const { origin, sequence, digest } = request;
  const entry = entryAt(context, origin, sequence);
  if (!entry) return;
  const known = entry.certified ?? entry.held ?? digest;
  if (known !== digest) {
    context.reportFaulty(origin, `sent two requests for preorder slot ${sequence}`);
    return;
  }
  if (entry.held === undefined) {
    if (context.stream(origin).heldBytes + request.payload.length > STREAM_WINDOW_BYTES) return;
    const verdict = judgeRequest(context, request);
    if (verdict === 'invalid')
      context.reportFaulty(origin, 'sent a request with a malformed or forged event');
    if (verdict !== 'valid') return;
    hold(context, origin, sequence, entry, request.payload, digest);
  }
  if (entry.held !== digest) return;
  if (context.isMember && !entry.acks.has(context.me)) {
    entry.acks.set(context.me, digest);
    context.state.acksDue.push({ origin, sequence, digest });
  }
  // A PO-REQUEST stands for its originator's PO-ACK.
  if (!entry.acks.has(origin)) entry.acks.set(origin, digest);
  certifyByAcks(context, origin, sequence, entry);
}

export function hold(
  context: Context,
  origin: number,
  sequence: number,
  entry: Entry,
  encoded: Buffer,
  digest: Digest,
): void {
  const acknowledged = entry.acks.get(context.me);
  if (acknowledged !== undefined && acknowledged !== digest)
    context.journal.saveAcknowledged(origin, sequence, acknowledged);
  context.journal.saveRequest(origin, sequence, encoded);
  context.stream(origin).heldBytes += encoded.length - entry.heldBytes;
  entry.held = digest;
  entry.heldBytes = encoded.length;
}

export function onPoAcks(context: Context, from: number, { acks }: Message<'acks'>): void {
  const peer = context.peer(from);
  for (const { origin, sequence, digest } of acks) {
    const entry = entryAt(context, origin, sequence);
    if (!entry || entry.acks.has(from)) continue;
    entry.acks.set(from, digest);
    if (origin === context.me) {
      peer.ackedAt = context.now;
      peer.ackedThrough = Math.max(peer.ackedThrough, sequence);
    }
    certifyByAcks(context, origin, sequence, entry);
  }
}

export function sendPoAcks(context: Context, to: number[], acks: Message<'acks'>['acks']): void {
  for (let start = 0; start < acks.length; start += MAX_ACKS_PER_MESSAGE) {
    context.sendTimely(to, { type: 'acks', acks: acks.slice(start, start + MAX_ACKS_PER_MESSAGE) });
  }
}

function certifyByAcks(context: Context, origin: number, sequence: number, entry: Entry): void {
  if (entry.acks.size >= context.quorum.intersecting) {
    entry.certified ??= agreedValue(entry.acks.values(), context.quorum.intersecting);
  }
  settle(context, origin, sequence, entry);
}

/** Takes note of an entry that may have become complete. */
export function settle(context: Context, origin: number, sequence: number, entry: Entry): void {
  if (entry.certified === undefined || entry.held === undefined) return;
  if (entry.held !== entry.certified) {
    context.reportFaulty(origin, `sent two requests for preorder slot ${sequence}`);
    return;
  }
  releaseParts(context, entry);
  advanceCertified(context, origin);
}

function advanceCertified(context: Context, origin: number): void {
  const stream = context.stream(origin);
  while (isComplete(stream.entries.get(stream.certified + 1))) {
    stream.certified++;
    context.state.summaryDue = true;
  }
}

function releaseParts(context: Context, entry: Entry): void {
  for (const [sender, part] of entry.parts) context.peer(sender).partBytes -= part.data.length;
  entry.parts.clear();
}

/** Drops a stream's entries up to the frontier. Only certified requests stay in the journal. */
export function forgetExecuted(context: Context, origin: number): void {
  const { state, journal } = context;
  const stream = context.stream(origin);
  const executed = context.executedOf(origin);
  for (const [sequence, entry] of stream.entries) {
    if (sequence > executed) continue;
    if (entry.held !== undefined && !isComplete(entry)) journal.deleteRequest(origin, sequence);
    if ((entry.acks.get(context.me) ?? entry.held) !== entry.held)
      journal.deleteAcknowledged(origin, sequence);
    releaseParts(context, entry);
    stream.heldBytes -= entry.heldBytes;
    stream.entries.delete(sequence);
  }
  if (stream.certified < executed) {
    stream.certified = executed;
    state.summaryDue = true;
    advanceCertified(context, origin);
  }
  if (origin === context.me) state.nextSequence = Math.max(state.nextSequence, executed + 1);
}

/** Puts our unexecuted events back at the head of the backlog, because their positions are about to be voided. */
export function reclaimOwnEvents(context: Context): void {
  const { state, journal, me } = context;
  for (let sequence = state.nextSequence - 1; sequence > context.executedOf(me); sequence--) {
    const encoded = journal.request(me, sequence);
    const events = encoded ? decode(payload, encoded).events : [];
    state.backlog.unshift(...events);
    for (const event of events) state.backlogBytes += event.length;
  }
}
