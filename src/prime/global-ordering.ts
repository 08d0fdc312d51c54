// Global ordering (thesis 4.3.3): the leader sends PRE-PREPAREs of matrices, and PREPAREs and COMMITs agree on
// each one's cut. Every PRE-PREPARE is flooded, so once one correct participant has it, the faulty cannot
// slow it down. A correct participant prepares one cut for a slot in a view.

import { agreedValue } from '../base/quorum.js';
import { KEPT_WINDOWS } from '../transfer/retention.js';
import type { Context } from './context.js';
import { covers, cutKey, cutOf, demandOf, joinCuts } from './cuts.js';
import * as firstRules from './first-rules.js';
import { inconsistentPairs, isPair, onPair } from './inconsistency.js';
import { showEveryone, suspectLeader } from './leader-election.js';
import type { Certificate, Message, PoSummary, PrePrepare, SignedAs } from './messages.js';
import { reconcile } from './reconciliation.js';
import { payForSlot } from './slot-budget.js';
import { slotAt } from './slots.js';
import type { Slot, Vote } from './state.js';
import { acceptMatrix } from './summaries.js';
import { recordProposal } from './turnarounds.js';

type Phase = 'prepare' | 'commit';

/** The leader takes in a follower's SUMMARY-MATRIX. From the leader, the message is an inconsistent pair. */
export function onSummaryMatrix(context: Context, from: number, { matrix }: Message<'matrix'>): void {
  if (isPair(matrix) && !context.followsFirstRules) return onPair(context, from, matrix);
  if (context.leader !== context.me || !isWorthProposing(context, matrix)) return;
  const pairs = inconsistentPairs(context, matrix);
  if (!acceptMatrix(context, matrix)) {
    context.reportFaulty(from, 'sent a matrix with a forged summary');
    return;
  }
  if (context.followsFirstRules) return firstRules.keepDemand(context, from, matrix);
  const peer = context.peer(from);
  for (const pair of pairs) peer.pairsDue = (peer.pairsDue ?? new Map()).set(pair[0].signer, pair);
}

function isWorthProposing({ state, quorum }: Context, matrix: PoSummary[]): boolean {
  return !covers(joinCuts(state.frontier, state.leading.cut), demandOf(matrix, quorum));
}

/** Sends a PRE-PREPARE of our own matrix, which has taken in the summaries of each SUMMARY-MATRIX. */
export function propose(context: Context): void {
  const { state } = context;
  const start = state.view.installed?.start ?? state.view.change.replay?.statement.list.start;
  if (context.leader !== context.me || !context.isMember || start === undefined) return;
  const { leading } = state;
  leading.nextSlot = Math.max(leading.nextSlot, start, state.frontier.slot + 1);

  const latest = context.latestMatrix;
  const candidates = covers(leading.cut, latest.demand) ? [] : [latest.matrix];
  if (context.followsFirstRules)
    candidates.push(...firstRules.keptDemands(context, (matrix) => isWorthProposing(context, matrix)));
  // We propose further than we vote, so that a request which we still lack does not make us look slow.
  const lastSlot = state.frontier.slot + KEPT_WINDOWS * context.config.windowSlots;
  let isFirst = true;
  for (const matrix of candidates) {
    if (leading.nextSlot > lastSlot || !isWorthProposing(context, matrix)) continue;
    if (isFirst && !context.mayGo('proposal')) return;
    isFirst = false;
    leading.cut = joinCuts(leading.cut, cutOf(matrix, context.quorum));
    context.announce({ type: 'proposal', view: state.view.number, slot: leading.nextSlot++, matrix });
  }
}

/** Keeps and floods a slot's first PRE-PREPARE. A second, with another cut, is proof against the leader. */
export function onPrePrepare(context: Context, from: number, proposal: PrePrepare): void {
  const { state, quorum, leader } = context;
  const { view, slot: number, matrix } = proposal.statement;
  if (view !== state.view.number || proposal.signer !== leader) return;
  const slot = slotAt(context, number);
  if (!slot) return checkLateProposal(context, from, proposal);
  if (slot.proposal?.proof.equals(proposal.proof)) return;
  const key = cutKey(cutOf(matrix, quorum));
  const isRepeat = slot.proposal && cutKey(cutOf(slot.proposal.statement.matrix, quorum)) === key;
  if (isRepeat && !context.followsFirstRules) return;
  if (from !== context.me && !(context.isAuthentic(proposal) && acceptMatrix(context, matrix))) {
    context.reportFaulty(from, 'sent a forged proposal, or one with a forged summary');
    return;
  }
  if (slot.proposal) {
    if (isRepeat) return;
    showEveryone(context, [slot.proposal, proposal]);
    onTwoProposals(context, number);
    return;
  }
  slot.proposal = proposal;
  context.journal.saveSlot(number, view, slot);
  const mayLackIt = (peer: number): boolean =>
    peer !== leader && peer !== from && slot.prepares.get(peer)?.key !== key;
  if (from !== context.me) context.forward(context.others.filter(mayLackIt), proposal);
}

/**
 * Checks a PRE-PREPARE for a slot that we have executed. If its cut is not the one committed in that view,
 * the leader signed two, and must not escape by having hurried us past the slot.
 */
function checkLateProposal(context: Context, from: number, proposal: PrePrepare): void {
  const { view, slot, matrix } = proposal.statement;
  const { installed, suspected } = context.state.view;
  if (context.followsFirstRules || suspected || !installed || slot < installed.start) return;
  const executed = context.journal.block(slot)?.certificate;
  if (executed?.view !== view || cutKey(executed.cut) === cutKey(cutOf(matrix, context.quorum))) return;
  if (context.isAuthentic(proposal)) onTwoProposals(context, slot);
  else context.reportFaulty(from, 'sent a forged proposal');
}

function onTwoProposals(context: Context, slot: number): void {
  context.reportFaulty(context.leader, `signed two proposals for slot ${slot}`);
  suspectLeader(context, 'it signed two proposals for one slot');
}

/** Records a PREPARE or a COMMIT. Its signature is checked only when a certificate needs it. */
export function onVote(context: Context, from: number, signed: SignedAs<Phase>): void {
  const { type, view, slot: number, cut } = signed.statement;
  if (signed.signer !== from || view !== context.state.view.number) return;
  const slot = slotAt(context, number);
  if (!slot) return;
  const votes = type === 'prepare' ? slot.prepares : slot.commits;
  if (!votes.has(from))
    votes.set(from, { cut, key: cutKey(cut), proof: signed.proof, verified: from === context.me });
}

export function onDecided(context: Context, from: number, { certificate }: Message<'decided'>): void {
  const slot = slotAt(context, certificate.slot);
  if (!slot || slot.committed) return;
  if (isValidCertificate(context, 'commit', certificate)) slot.committed = certificate;
  else context.reportFaulty(from, 'sent a false commit certificate');
}

export function isValidCertificate(context: Context, phase: Phase, certificate: Certificate): boolean {
  const { view, slot, cut, signatures } = certificate;
  return context.isCertified({ type: phase, view, slot, cut }, signatures);
}

/** Takes every open slot as far as the votes allow. */
export function advanceSlots(context: Context): void {
  const { installed, number: view } = context.state.view;
  if (context.isMember && !context.followsFirstRules) takeUpPrePrepares(context);
  for (const [number, slot] of context.state.slots) {
    if (context.isMember && number <= context.windowEnd) {
      const isFree = context.followsFirstRules || slot.committed || number < (installed?.start ?? 0);
      if (!slot.accepted && isFree) prepare(context, number, slot);
      if (slot.prepared?.view !== view) commit(context, number, slot);
    }
    slot.committed ??= certify(context, 'commit', number, slot.commits);
  }
}

/** Sends PREPAREs in slot order, since only the earlier slots show whether a PRE-PREPARE adds anything. */
function takeUpPrePrepares(context: Context): void {
  const { state } = context;
  const start = state.view.installed?.start ?? Number.POSITIVE_INFINITY;
  for (let number = state.frontier.slot + 1; number <= context.windowEnd; number++) {
    const slot = state.slots.get(number);
    if (!slot) return;
    if (number < start && !slot.accepted) prepare(context, number, slot);
    else if (slot.proposal && !slot.accepted && !slot.committed) {
      if (payForSlot(context, slot.proposal.statement.matrix)) prepare(context, number, slot);
    }
    if (!slot.committed && !slot.accepted) return;
  }
}

function prepare(context: Context, number: number, slot: Slot): void {
  const { installed, number: view } = context.state.view;
  if (!installed) return;
  const proposed = slot.proposal && cutOf(slot.proposal.statement.matrix, context.quorum);
  const cut = number < installed.start ? installed.replayed.get(number) : proposed;
  if (!cut) return;
  slot.accepted = cut;
  recordProposal(context);
  context.journal.saveSlot(number, view, slot);
  context.announce({ type: 'prepare', view, slot: number, cut });
}

function commit(context: Context, number: number, slot: Slot): void {
  const prepared = certify(context, 'prepare', number, slot.prepares);
  if (!prepared) return;
  slot.prepared = prepared;
  context.journal.saveSlot(number, prepared.view, slot);
  context.announce({ type: 'commit', view: prepared.view, slot: number, cut: prepared.cut });
  reconcile(context, prepared.cut, slot.proposal?.statement.matrix);
}

/** The certificate that these votes make, if any. Signatures are checked only until it has enough. */
function certify(
  context: Context,
  phase: Phase,
  slot: number,
  votes: Map<number, Vote>,
): Certificate | undefined {
  const needed = context.quorum.intersecting;
  if (votes.size < needed) return undefined;
  const keys = [...votes.values()].map((vote) => vote.key);
  const key = agreedValue(keys, needed);
  const matching = [...votes].filter(([, vote]) => vote.key === key);
  matching.sort(([, left], [, right]) => Number(right.verified) - Number(left.verified));

  const view = context.state.view.number;
  const signatures: Certificate['signatures'] = [];
  for (const [signer, vote] of matching) {
    const { cut, proof } = vote;
    vote.verified ||= context.isAuthentic({ signer, statement: { type: phase, view, slot, cut }, proof });
    if (!vote.verified) {
      votes.delete(signer);
      context.reportFaulty(signer, `sent a ${phase} with a false signature`);
    } else if (signatures.push({ signer, proof }) === needed) {
      return { view, slot, cut, signatures };
    }
  }
  return undefined;
}
