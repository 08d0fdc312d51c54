// Who checks the signatures in a PO-REQUEST. Only valid requests are acknowledged, so if f+1 participants
// hold a request, a correct participant has checked it. Under load those checks are most of a server's work,
// so the originator and a rota of f others make them, and the rest wait briefly for the rota's PO-ACKs.
import { MAX_SHARING_ROUND_TRIP_MS, MIN_SHARED_EVENTS } from '../../base/tuning.js';
import { tryDecode } from '../../codec/schema.js';
import type { Context } from '../context.js';
import { payload } from '../messages.js';
import type { Received } from '../state.js';

const MAX_UNCHECKED = 32;
const MAX_UNCHECKED_BYTES = 128 * 1024;

function isVouchedFor(context: Context, { origin, sequence, digest }: Received): boolean {
  let holders = 1;
  for (const [sender, acked] of context.stream(origin).entries.get(sequence)?.acks ?? []) {
    if (sender !== origin && acked === digest) holders++;
  }
  return holders >= context.quorum.oneCorrect;
}

export function judgeRequest(context: Context, request: Received): 'valid' | 'invalid' | 'premature' {
  const { host } = context;
  if (isVouchedFor(context, request)) return 'valid';
  const decoded = tryDecode(payload, request.payload);
  if (!decoded?.rejoins.every((rejoin) => context.isAuthentic(rejoin))) return 'invalid';
  if (!decoded.events.every((event) => host.validate(event))) return 'invalid';
  return decoded.events.some((event) => host.isPremature?.(event)) ? 'premature' : 'valid';
}

function rotaOf({ quorum }: Context, { origin, sequence }: Received): number[] {
  const { size, faulty } = quorum;
  return Array.from({ length: faulty }, (_, step) => (origin + 1 + ((sequence + step) % (size - 1))) % size);
}

/** Says whether the request was set aside for the rota to check. A faulty checker can cost us one wait. */
export function leaveToCheckers(context: Context, request: Received): boolean {
  const { state, now, me } = context;
  const hasRoom = state.unchecked.length < MAX_UNCHECKED && request.payload.length <= MAX_UNCHECKED_BYTES;
  if (!hasRoom || state.roundTripMs > MAX_SHARING_ROUND_TRIP_MS || isVouchedFor(context, request))
    return false;
  const waitMs = 2 * state.roundTripMs + context.coalesceMs;
  const isAtWork = (checker: number): boolean =>
    checker !== me && context.peer(checker).heardAt > now - 2 * waitMs;
  if (!rotaOf(context, request).every(isAtWork)) return false;
  if ((tryDecode(payload, request.payload)?.events.length ?? 0) < MIN_SHARED_EVENTS) return false;
  state.unchecked.push({ ...request, until: now + waitMs });
  return true;
}

/** The requests set aside that have been vouched for, or that we must now check ourselves. */
export function releaseChecked(context: Context): Received[] {
  const { state } = context;
  if (state.unchecked.length === 0) return [];
  const released = state.unchecked.filter(
    (request) => context.now >= request.until || isVouchedFor(context, request),
  );
  state.unchecked = state.unchecked.filter((request) => !released.includes(request));
  for (const { until } of state.unchecked) context.wakeBy(until);
  return released;
}
