// Each slot costs every participant two signatures and several syncs, so slots come out of the leader's
// budget. A correct leader stays far within the budget. A PRE-PREPARE beyond it waits, as do all later ones,
// and Suspect-Leader counts that wait against the leader.

import { nthHighest } from '../base/quorum.js';
import { charge, isSpent } from '../base/rate-limit.js';
import type { Context } from './context.js';
import { covers, cutOf, demandOf, joinCuts } from './cuts.js';
import type { PoSummary } from './messages.js';

const BURST_SLOTS = 16;
/** A correct leader wastes a slot only as it restarts, or as a rejoin voids what it had proposed. */
const WASTED_SLOT_GAPS = 100;
const BURST_WASTED_SLOTS = 2;

/**
 * What a useful slot costs: half of the least gap that a correct leader can be leaving between PRE-PREPAREs.
 * The leader sets that gap by its (f+1)-th longest round trip. We estimate that round trip by the (2f+1)-th
 * longest that peers report to the leader, which the faulty cannot push above it. Our own shortest round trip
 * to the leader caps the estimate, since reports lag behind when load falls away.
 */
function slotGapMs(context: Context): number {
  const { config, state, leader, me, quorum } = context;
  const ownMs = leader === me ? 0 : context.peer(leader).shortestRoundTripMs;
  const reports = state.peers.map(({ roundTripToLeaderMs = 0 }, index) =>
    index === leader ? 0 : index === me ? ownMs : roundTripToLeaderMs,
  );
  const coalesceMs = Math.min(ownMs / 2, nthHighest(reports, quorum.mostlyCorrect) / 2, config.maxCoalesceMs);
  return Math.max(config.slotGapMs, coalesceMs / 2);
}

export function isWastingSlots({ state, config, now }: Context): boolean {
  const burstMs = config.slotGapMs * WASTED_SLOT_GAPS * BURST_WASTED_SLOTS;
  return isSpent(state.monitor.slotBudget?.wastedUntil ?? now, now, burstMs);
}

/** Charges the leader for one slot, if it can pay now. A wasted slot adds nothing to earlier slots. */
export function payForSlot(context: Context, matrix: PoSummary[]): boolean {
  const { state, config, now, quorum } = context;
  const cut = cutOf(matrix, quorum);
  const known = state.monitor.slotBudget;
  const budget = known ?? { usefulUntil: now, wastedUntil: now, proposed: cut };
  const isWasted = known !== undefined && covers(known.proposed, demandOf(matrix, quorum));
  const account = isWasted ? 'wastedUntil' : 'usefulUntil';
  const costMs = isWasted ? config.slotGapMs * WASTED_SLOT_GAPS : slotGapMs(context);
  const burstMs = costMs * (isWasted ? BURST_WASTED_SLOTS : BURST_SLOTS);
  if (isSpent(budget[account], now, burstMs)) {
    context.wakeBy(Math.max(budget[account] - burstMs, now + config.slotGapMs));
    return false;
  }
  budget[account] = charge(budget[account], now, costMs);
  budget.proposed = joinCuts(budget.proposed, cut);
  state.monitor.slotBudget = budget;
  return true;
}
