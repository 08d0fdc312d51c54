// How long a PO-SUMMARY waits before it is signed.

import { SUMMARY_WAIT_QUEUES } from '../../base/tuning.js';
import type { Context } from '../context.js';
import { proposedCut } from '../slots.js';

/**
 * Overlapping rounds hide a network's delay, but on busy hosts they only compete for the processor. So a
 * summary waits for the one before it to be ordered, as far as round trips are swollen by queueing.
 */
export function longestSummaryWaitMs({ state, config, coalesceMs }: Context): number {
  return Math.max(coalesceMs, Math.min(SUMMARY_WAIT_QUEUES * state.queueingMs, config.maxSummaryWaitMs));
}

/** Only what the leader has proposed counts, or the wait would multiply a slow leader's delay. */
function isBeingOrdered(context: Context): boolean {
  const certified = context.peer(context.me).row?.statement.certified ?? [];
  return proposedCut(context).eligible.some(
    (eligible, origin) => Math.min(eligible, certified[origin] ?? 0) > context.executedOf(origin),
  );
}

export function summaryWaitMs(context: Context): number {
  return isBeingOrdered(context) ? longestSummaryWaitMs(context) : context.coalesceMs;
}
