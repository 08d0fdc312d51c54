// PO-SUMMARY (thesis 4.3.2): each participant's signed word on how far it has certified every stream.
// The latest summary of each participant makes up the matrix.

import type { Context } from './context.js';
import * as firstRules from './first-rules.js';
import { areInconsistent, onInconsistency } from './inconsistency.js';
import type { PoSummary } from './messages.js';
import { recognize } from './recovery/incarnations.js';
import { sendSummary } from './tuning/summary-routing.js';
import { summaryWaitMs } from './tuning/summary-wait.js';

/** Rings the host's alarm: a fresh summary will make the leader move the agreed clock up to the alarm. */
export function checkAlarm(context: Context): void {
  const { state } = context;
  if (state.alarm <= state.due) return;
  if (context.reading < state.alarm) {
    context.wakeBy(state.alarm - state.clockOffset + 0.01);
    return;
  }
  state.due = state.alarm;
  state.summaryDue = true;
}

export function summarize(context: Context): void {
  const { state } = context;
  if (!state.summaryDue || !context.isMember) return;
  if (!context.mayGo('summary', summaryWaitMs(context))) return;
  state.summaryDue = false;
  const summary: PoSummary['statement'] = {
    type: 'summary',
    incarnation: state.incarnation,
    number: ++state.summaryNumber,
    certified: state.streams.map((stream) => stream.certified),
    clock: Math.max(context.reading, state.due),
    due: state.due,
  };
  context.journal.saveSummary(summary);
  sendSummary(context, summary);
}

export function onPoSummary(context: Context, from: number, row: PoSummary): void {
  if (row.signer !== from || (from !== context.me && isOldNews(context, row))) return;
  if (from === context.me || isValidRow(context, row)) adopt(context, row);
  else context.reportFaulty(from, 'sent a malformed or forged summary');
}

/** Checks a matrix, and takes from it any summary that is newer than ours. */
export function acceptMatrix(context: Context, matrix: PoSummary[]): boolean {
  const isAscending = matrix.every((row, index) => row.signer > (matrix[index - 1]?.signer ?? -1));
  if (!isAscending || !matrix.every((row) => isValidRow(context, row))) return false;
  for (const row of matrix) {
    if (row.signer === context.me) recognize(context, row);
    else adopt(context, row);
  }
  return true;
}

/** A summary that is no newer than ours, and consistent with it, is not worth a signature check. */
function isOldNews(context: Context, row: PoSummary): boolean {
  if (context.followsFirstRules) return firstRules.isOldNews(context, row);
  const known = context.peer(row.signer).row?.statement;
  const offered = row.statement;
  if (known?.incarnation !== offered.incarnation || offered.number > known.number) return false;
  return !areInconsistent(known, offered);
}

function isValidRow(context: Context, row: PoSummary): boolean {
  const { certified, clock, due } = row.statement;
  return certified.length === context.config.size && due <= clock && context.isAuthentic(row);
}

/** Only the current incarnation's summaries count, so those of one signer can always be compared. */
function adopt(context: Context, row: PoSummary): void {
  if (context.followsFirstRules) return firstRules.adopt(context, row);
  const { signer, statement: offered } = row;
  const peer = context.peer(signer);
  const known = peer.row?.statement;
  if (!known && !context.journal.history(signer)) context.journal.saveHistory(row);
  if (offered.incarnation !== context.incarnationOf(signer)) return;
  // A follower takes no summary of a shunned peer. Otherwise a faulty leader could have us take and withdraw
  // an accomplice's summaries, to restart its own timer.
  if (context.now < peer.shunnedUntil && context.leader !== context.me) return;
  if (known && areInconsistent(known, offered)) onInconsistency(context, signer);
  else if (offered.incarnation !== known?.incarnation || offered.number > known.number)
    context.setRow(signer, row);
}
