// Joining with an empty disk. A participant first asks whether it has a history. If it has, it cannot
// know what it once said, so it only learns until its request for a new incarnation is ordered.
//
// Executing that request voids every window that was open: the next `windowSlots` slots and the next
// STREAM_WINDOW positions of every stream are skipped. The lost incarnation cannot have voted beyond
// them, so the new one can never contradict it.
import { at } from '../../base/at.js';
import { STREAM_WINDOW } from '../config.js';
import type { Context } from '../context.js';
import type { Message, PoSummary, Rejoin } from '../messages.js';
import { reclaimOwnEvents } from '../preordering.js';
import type { PrimeState } from '../state.js';

/**
 * Each further rejoin must wait twice as long, up to this many times `rejoinGapMs`. Otherwise a faulty
 * participant could void every window.
 */
const MAX_REJOIN_GAPS = 16;

export function askToJoin(context: Context, isBehind: boolean): void {
  const { standing, nonce, frontier } = context.state;
  if (standing === 'joining') context.sendTimely(context.others, { type: 'hello', nonce });
  if (standing === 'rejoining' && !isBehind) {
    context.announce({
      type: 'rejoin',
      incarnation: at(frontier.members, context.me).incarnation + 1,
      nonce,
    });
  }
}

export function onHello(context: Context, from: number, { nonce }: Message<'hello'>): void {
  const peer = context.peer(from);
  if (context.now < peer.greetedAt + context.config.minRepairMs / 2) {
    context.chargeExcess(from);
    return;
  }
  peer.greetedAt = context.now;
  const summary = peer.row ?? context.journal.history(from);
  context.sendTimely([from], { type: 'history', nonce, summary });
}

export function onHistory(context: Context, from: number, { nonce, summary }: Message<'history'>): void {
  const { state } = context;
  if (nonce !== state.nonce) return;
  if (summary) {
    if (summary.signer === context.me && context.isAuthentic(summary)) recognize(context, summary);
  } else if (state.standing === 'joining') {
    state.strangers.add(from);
    if (state.strangers.size + 1 >= context.quorum.intersecting) takeStanding(context, 'member');
  }
}

/**
 * Takes an authentic summary of ours. A summary that we do not remember proves a history, which nobody can
 * invent.
 */
export function recognize(context: Context, { statement: { incarnation, number } }: PoSummary): void {
  const { state } = context;
  const isForgotten =
    incarnation === state.incarnation ? number > state.summaryNumber : incarnation > state.incarnation;
  if (isForgotten && state.standing !== 'rejoining') stepDown(context);
}

/** A certified PO-REQUEST of ours that we do not remember proves a history too, if no summary ever arrived. */
export function recognizeRequests(context: Context): void {
  const { state } = context;
  if (context.followsFirstRules || state.standing === 'rejoining') return;
  for (const [sequence, { certified, held }] of context.stream(context.me).entries) {
    if (certified !== undefined && (sequence >= state.nextSequence || held !== certified))
      return stepDown(context);
  }
}

/** We have said things that we do not remember, so we stop voting until we have rejoined. */
export function stepDown(context: Context): void {
  takeStanding(context, 'rejoining');
  context.host.notify({ type: 'amnesia' });
}

function takeStanding({ state, journal }: Context, standing: PrimeState['standing']): void {
  state.standing = standing;
  state.summaryDue = true;
  journal.saveIdentity(state);
}

function isAdmissible({ state, config }: Context, { signer, statement }: Rejoin, time: number): boolean {
  const member = state.frontier.members[signer];
  if (!member || statement.incarnation !== member.incarnation + 1) return false;
  const gapMs = config.rejoinGapMs * Math.min(2 ** (member.incarnation - 1), MAX_REJOIN_GAPS);
  return member.incarnation === 0 || time >= member.since + gapMs;
}

export function onRejoin(context: Context, from: number, rejoin: Rejoin): void {
  if (rejoin.signer !== from || from === context.me || !isAdmissible(context, rejoin, context.reading))
    return;
  if (context.isAuthentic(rejoin)) context.state.rejoins.set(from, rejoin);
  else context.reportFaulty(from, 'asked to rejoin with a false signature');
}

/** Applies a block's requests to rejoin to the frontier. */
export function admitRejoins(context: Context, rejoins: Rejoin[]): void {
  const { state, config } = context;
  const { frontier } = state;
  let hasAdmitted = false;
  for (const rejoin of rejoins) {
    if (!isAdmissible(context, rejoin, frontier.time)) continue;
    const { incarnation, nonce } = rejoin.statement;
    frontier.members = frontier.members.with(rejoin.signer, { incarnation, nonce, since: frontier.time });
    hasAdmitted = true;
  }
  if (!hasAdmitted) return;
  if (context.isMember) reclaimOwnEvents(context);
  frontier.slot += config.windowSlots;
  frontier.eligible = frontier.eligible.map((sequence) => sequence + STREAM_WINDOW);
}

export function checkOwnIncarnation(context: Context): void {
  const { state } = context;
  const { incarnation, nonce } = at(state.frontier.members, context.me);
  if (incarnation <= state.incarnation) return;
  if (nonce === state.nonce) {
    state.incarnation = incarnation;
    takeStanding(context, 'member');
    context.host.notify({ type: 'rejoined', incarnation });
  } else if (state.standing !== 'rejoining') {
    // Someone with our key and another disk has taken our place since this disk was written.
    stepDown(context);
  }
}
