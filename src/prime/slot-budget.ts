// Each slot costs every participant two signatures and several syncs, so slots come out of the leader's
// budget. A correct leader stays far within it. Proposals past it wait, and so do all that follow them, which
// Suspect-Leader then counts against the leader.
import { charge, isSpent } from '../base/rate-limit.js';
import type { Context } from './context.js';

const BURST_SLOTS = 16;
/** A correct leader wastes a slot only as it takes office or restarts. */
const WASTED_SLOT_GAPS = 100;
const BURST_WASTED_SLOTS = 2;

export function isWastingSlots({ state, config, now }: Context): boolean {
  const burstMs = config.slotGapMs * WASTED_SLOT_GAPS * BURST_WASTED_SLOTS;
  return isSpent(state.monitor.slotsPaidUntil?.wasted ?? now, now, burstMs);
}

/** Charges the leader for one slot, if it can pay now. A wasted one makes nothing new eligible. */
export function payForSlot(context: Context, isWasted: boolean): boolean {
  const { state, config, now } = context;
  state.monitor.slotsPaidUntil ??= { useful: now, wasted: now };
  const paidUntil = state.monitor.slotsPaidUntil;
  const kind = isWasted ? 'wasted' : 'useful';
  const costMs = config.slotGapMs * (isWasted ? WASTED_SLOT_GAPS : 1);
  const burstMs = costMs * (isWasted ? BURST_WASTED_SLOTS : BURST_SLOTS);
  if (isSpent(paidUntil[kind], now, burstMs)) {
    context.wakeBy(Math.max(paidUntil[kind] - burstMs, now + config.slotGapMs));
    return false;
  }
  paidUntil[kind] = charge(paidUntil[kind], now, costMs);
  return true;
}
