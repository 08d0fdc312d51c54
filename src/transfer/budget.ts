// Whatever a peer makes us read, store or send for a state transfer comes out of that peer's budget.
import { charge } from '../base/rate-limit.js';
import { followsFirstRules } from '../base/rules.js';
import { LONG_AGO } from '../base/time.js';
import type { Context } from './context.js';
import { MAX_CHUNK_BYTES } from './messages.js';

/** An offer is small, but it takes a place in the timely class, and may have cost a checkpoint. */
export const OFFER_COST_BYTES = 64 * 1024;
/** Enough for the two offers and the first chunk with which a fetch begins. */
const BURST_BYTES = 3 * OFFER_COST_BYTES;

/** The time from which the peer can pay for another answer. */
export function affordableAt(context: Context, peer: number): number {
  return paidUntil(context, peer) - BURST_BYTES / context.config.bytesPerMs;
}

/** When the peer's debt is paid. An impossibly large debt, from a clock that a restart set back, is void. */
function paidUntil({ state, config, now }: Context, peer: number): number {
  const stored = state.paidUntil?.get(peer) ?? LONG_AGO;
  return stored > now + (2 * MAX_CHUNK_BYTES) / config.bytesPerMs ? LONG_AGO : stored;
}

/** Returns the cost in milliseconds. */
export function chargeForAnswer(context: Context, peer: number, bytes: number): number {
  const { state, config, host, now } = context;
  if (followsFirstRules(host)) return 0;
  const costMs = bytes / config.bytesPerMs;
  state.paidUntil ??= new Map();
  state.paidUntil.set(peer, charge(paidUntil(context, peer), now, costMs));
  return costMs;
}
