// Who hears a PO-SUMMARY when. Only the leader needs a summary at once. The others need it to time the
// leader, and a prompt leader has proposed it before their timing would begin. So on a fast network their
// copies wait, briefly, to share a frame with our next vote.

import { HOLD_BACKOFF_FACTOR } from '../../base/tuning.js';
import type { Context, HeldSummary } from '../context.js';
import { covers } from '../cuts.js';
import type { PoSummary } from '../messages.js';
import { proposedCut } from '../slots.js';

/** The longest that the others' copies now wait. A faulty leader could delay this long unseen. */
export function summaryHoldMs({ state, config }: Context): number {
  const holdMs = Math.min(config.maxSummaryHoldMs, config.monitoring.slackMs);
  return state.roundTripMs < holdMs ? holdMs : 0;
}

export function sendSummary(context: Context, summary: PoSummary['statement']): void {
  const { state, now, leader, heldSummary } = context;
  if (heldSummary) endHold(context, heldSummary);
  const holdMs = summaryHoldMs(context);
  const mayHold = holdMs > 0 && state.view.installed && now >= context.holdsAgainAt && !heldSummary;
  if (mayHold && !isProposed(context, summary)) {
    context.heldSummary = { summary, leader, since: now, until: now + holdMs };
    context.host.sign(leader === context.me ? [] : [leader], summary);
  } else context.announce(summary);
}

/** Sends the waiting copies, if they have company in this turn or their time is up. */
export function releaseSummary(context: Context): void {
  const { heldSummary: held, now } = context;
  if (!held) return;
  const { row } = context.peer(context.me);
  const isSigned = row !== undefined && row.statement.number >= held.summary.number;
  const hasCompany = context.spokeToAllAt === now;
  if (now < held.until && !(isSigned && hasCompany)) {
    context.wakeBy(held.until);
    return;
  }
  endHold(context, held);
  const waiting = context.others.filter((peer) => peer !== held.leader);
  if (row) context.forward(waiting, row);
}

function isProposed(context: Context, { certified, due }: PoSummary['statement']): boolean {
  return covers(proposedCut(context), { eligible: certified, time: due });
}

function endHold(context: Context, { summary, leader, since, until }: HeldSummary): void {
  const { now } = context;
  context.heldSummary = undefined;
  if (leader !== context.me && !isProposed(context, summary))
    context.holdsAgainAt = now + HOLD_BACKOFF_FACTOR * (Math.min(now, until) - since);
}
