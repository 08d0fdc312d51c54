// Inconsistent PO-SUMMARY messages (thesis 4.3.2). A faulty participant can show a follower one summary and
// the leader another that does not cover it. The leader then answers the follower's SUMMARY-MATRIX with the
// pair, and the follower asks only for what the other summaries make eligible. So a leader needs one slot,
// whatever it is sent.
import type { Context } from './context.js';
import { covers, demandOf, dominates, meetCuts } from './cuts.js';
import type { PoSummary } from './messages.js';

type Summary = PoSummary['statement'];

function reaches(later: Summary, earlier: Summary): boolean {
  return later.due >= earlier.due && dominates(later.certified, earlier.certified);
}

/** A correct participant's summaries only grow with their numbers. */
export function areInconsistent(left: Summary, right: Summary): boolean {
  if (left.incarnation !== right.incarnation) return false;
  return (
    (left.number >= right.number && !reaches(left, right)) ||
    (right.number >= left.number && !reaches(right, left))
  );
}

/** Forgets a participant's summary, and whatever we asked of the leader on the strength of it. */
function withdrawSummary(context: Context, signer: number): void {
  const { monitor } = context.state;
  context.setRow(signer, undefined);
  for (const demand of monitor.demands) {
    if (!demand.matrix) continue;
    demand.matrix = demand.matrix.filter((row) => row.signer !== signer);
    demand.cut = demandOf(demand.matrix, context.quorum);
  }
  if (monitor.awaited) monitor.awaited.cut = meetCuts(monitor.awaited.cut, context.latestMatrix.demand);
}

/** Forgets summaries from past incarnations, which cannot be compared with their signers' new ones. */
export function withdrawOutdated(context: Context): void {
  if (context.followsFirstRules) return;
  context.state.peers.forEach(({ row }, signer) => {
    if (row && row.statement.incarnation !== context.incarnationOf(signer)) withdrawSummary(context, signer);
  });
}

export function onInconsistency(context: Context, signer: number): void {
  context.reportFaulty(signer, 'signed two inconsistent summaries');
  if (context.leader === context.me) context.peer(signer).isInconsistent = true;
  else if (signer !== context.me) withdrawSummary(context, signer);
}

/** Pairs each summary in the matrix with the one that we hold from its signer, where the two disagree. */
export function inconsistentPairs(context: Context, matrix: PoSummary[]): [PoSummary, PoSummary][] {
  return matrix.flatMap((row): [PoSummary, PoSummary][] => {
    const known = context.state.peers[row.signer]?.row;
    return known && areInconsistent(known.statement, row.statement) ? [[known, row]] : [];
  });
}

/** A pair travels as a matrix, and no other matrix has two rows of one signer. */
export function isPair(matrix: PoSummary[]): matrix is [PoSummary, PoSummary] {
  return matrix.length === 2 && matrix[0]?.signer === matrix[1]?.signer;
}

export function onPair(context: Context, from: number, [left, right]: [PoSummary, PoSummary]): void {
  if (from !== context.leader || left.signer >= context.config.size) return;
  const isProof =
    areInconsistent(left.statement, right.statement) &&
    context.isAuthentic(left) &&
    context.isAuthentic(right);
  if (!isProof) context.reportFaulty(from, 'sent false proof of inconsistent summaries');
  // What an earlier incarnation signed says nothing against the current incarnation.
  else if (left.statement.incarnation === context.incarnationOf(left.signer))
    onInconsistency(context, left.signer);
}

/**
 * As leader, sends the pairs that we owe and withdraws contradicted summaries. This runs once a turn, so that
 * a peer gets no more answers by sending more matrices.
 */
export function settleInconsistencies(context: Context): void {
  for (const index of context.others) {
    const peer = context.peer(index);
    // We keep the summary until we have proposed it, since a follower may be waiting for that.
    if (peer.isInconsistent && covers(context.state.leading.cut, context.latestMatrix.demand)) {
      peer.isInconsistent = undefined;
      withdrawSummary(context, index);
    }
    if (!peer.pairsDue) continue;
    for (const matrix of peer.pairsDue.values()) context.sendTimely([index], { type: 'matrix', matrix });
    peer.pairsDue = undefined;
  }
}
