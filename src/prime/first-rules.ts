// Wide-area Prime as stored format 1 ran it, wherever that takes more than skipping a later step. Only a site
// that replays such a log, or is still being upgraded, comes here. Nothing in this file may ever change.
import type { Context } from './context.js';
import { covers, cutOf, demandOf, dominates } from './cuts.js';
import type { PoSummary } from './messages.js';

const MAX_DEMANDS_PER_PEER = 8;

/** The leader kept each peer's matrices, and proposed, unchanged, any that its own matrix did not cover. */
export function keepDemand(context: Context, from: number, matrix: PoSummary[]): void {
  const { quorum } = context;
  const peer = context.peer(from);
  const cut = cutOf(matrix, quorum);
  const stillOpen = peer.demands.filter((earlier) => !covers(cut, demandOf(earlier, quorum)));
  peer.demands = [...stillOpen, matrix].slice(-MAX_DEMANDS_PER_PEER);
}

export function keptDemands({ state }: Context, isOpen: (matrix: PoSummary[]) => boolean): PoSummary[][] {
  for (const peer of state.peers) peer.demands = peer.demands.filter(isOpen);
  return state.peers.flatMap(({ demands }) => demands);
}

export function isOldNews(context: Context, { signer, statement: offered }: PoSummary): boolean {
  const known = context.peer(signer).row?.statement;
  if (known?.incarnation !== offered.incarnation || offered.number > known.number) return false;
  return dominates(known.certified, offered.certified);
}

/** A summary could name any incarnation, and the highest won. */
export function adopt(context: Context, row: PoSummary): void {
  const peer = context.peer(row.signer);
  const known = peer.row?.statement;
  const offered = row.statement;
  if (!known || offered.incarnation > known.incarnation) {
    context.setRow(row.signer, row);
    return;
  }
  if (offered.incarnation < known.incarnation) return;
  const shrank = offered.number >= known.number && !dominates(offered.certified, known.certified);
  const wasAhead = offered.number <= known.number && !dominates(known.certified, offered.certified);
  const isCurrent = offered.incarnation >= context.incarnationOf(row.signer);
  if ((shrank || wasAhead) && isCurrent)
    context.reportFaulty(row.signer, 'signed two inconsistent summaries');
  else if (offered.number > known.number) context.setRow(row.signer, row);
}
