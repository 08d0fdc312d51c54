// Every channel may lose messages, so a participant that has waited too long for anything says its own
// piece again, and asks the others for theirs. The same exchange brings a laggard up to date.

import { at } from '../../base/at.js';
import { nthHighest } from '../../base/quorum.js';
import { NEVER } from '../../base/time.js';
import type { Context } from '../context.js';
import { joinCuts } from '../cuts.js';
import { sendElectionProof } from '../leader-election.js';
import type { Cut, Message } from '../messages.js';
import { sendPoAcks, sendPoRequest } from '../preordering.js';
import { repeatDemand } from '../suspect-leader.js';
import { resendViewChange } from '../view-change.js';
import { askToJoin } from './incarnations.js';

/** An operation takes between three and four round trips. */
const REPAIR_ROUND_TRIPS = 6;
/** Repairs for one thing come after 1, 2, 4... intervals, and then this many intervals apart. */
const MAX_BACKOFF = 8;
/** Further behind than this, we ask for more as soon as enough answers have come. */
const FAR_BEHIND_SLOTS = 4;
/** Statuses are at least this share of an idle ping apart. */
const STATUS_SHARE = 0.75;

function repairIntervalMs({ config, state }: Context): number {
  const intervalMs = Math.min(REPAIR_ROUND_TRIPS * state.roundTripMs, config.idlePingMs);
  return Math.max(config.minRepairMs, intervalMs);
}

/** How far ahead of us at least one correct participant is. */
export function slotsBehind(context: Context): number {
  const claims = context.others.map((peer) => context.peer(peer).executed);
  return nthHighest(claims, context.quorum.oneCorrect) - context.state.frontier.slot;
}

/** Whether the log that we need is gone, so that the host must fetch a snapshot. */
export function needsSnapshot(context: Context): boolean {
  const { state, quorum } = context;
  const trimmed = state.peers.filter((peer) => peer.logStart > state.frontier.slot).length;
  if (trimmed === 0 || slotsBehind(context) <= 0) return false;
  const stuckFor = state.repair.ages.get(`slot ${state.frontier.slot}`) ?? 0;
  return trimmed >= quorum.oneCorrect || stuckFor > MAX_BACKOFF;
}

function isWaitingForSlot({ state }: Context): boolean {
  const { frontier } = state;
  return (
    state.slots.size > 0 ||
    state.due > frontier.time ||
    state.peers.some((peer) => peer.executed > frontier.slot)
  );
}

/** A name for each thing that we are waiting for. A name changes when its thing moves on. */
function awaited(context: Context): string[] {
  const { state } = context;
  const names: string[] = [];
  if (!context.isMember) names.push(state.standing);
  if (!state.view.installed || state.view.suspected) names.push(`view ${state.view.number}`);
  if (isWaitingForSlot(context)) names.push(`slot ${state.frontier.slot}`);
  const demand = state.monitor.demands[0]?.cut;
  if (demand) names.push(`demand ${demand.time} ${demand.eligible}`);
  state.streams.forEach(({ entries }, origin) => {
    if (entries.size > 0) names.push(`stream ${origin} ${context.executedOf(origin)}`);
  });
  return names;
}

export function repair(context: Context): void {
  const { state, config, now } = context;
  // A status travels with a ping, so that a quiet participant wakes once for both.
  if (state.monitor.pingedAt === now && now >= state.sentAt.status + STATUS_SHARE * config.idlePingMs) {
    // The first status after a start also tells the others that we may have missed something.
    if (state.repair.fetchedAt === '') repairNow(context);
    state.sentAt.status = now;
    context.sendTimely(context.others, statusOf(context, false));
  }

  sendViewProofs(context);
  if (state.repair.nextAt === NEVER || now >= state.repair.nextAt) ageAwaited(context);
  context.wakeBy(state.repair.nextAt);
  const isFarBehind = slotsBehind(context) > FAR_BEHIND_SLOTS;
  const isAnswered = state.repair.answered.size >= context.quorum.oneCorrect;
  if (isFarBehind && isAnswered && progressMark(context) !== state.repair.fetchedAt) fetch(context);
}

/** Sends our NEW-LEADER-PROOF to peers in earlier views, once a turn however many statuses they send. */
function sendViewProofs(context: Context): void {
  for (const index of context.others) {
    const peer = context.peer(index);
    if (!peer.isViewDue) continue;
    peer.isViewDue = undefined;
    sendElectionProof(context, [index]);
  }
}

function ageAwaited(context: Context): void {
  const { repair } = context.state;
  const ages = new Map(awaited(context).map((name) => [name, (repair.ages.get(name) ?? -1) + 1]));
  repair.ages = ages;
  repair.nextAt = ages.size > 0 ? context.now + repairIntervalMs(context) : NEVER;
  const isDue = (age: number): boolean => age > 0 && (MAX_BACKOFF % age === 0 || age % MAX_BACKOFF === 0);
  if ([...ages.values()].some(isDue)) repairNow(context);
}

function repairNow(context: Context): void {
  askToJoin(context, slotsBehind(context) > context.config.windowSlots);
  fetch(context);
  resendOwnRequests(context);
  resendUnfinished(context, context.others);
  repeatDemand(context);
  if (!context.state.view.installed) resendViewChange(context, context.others);
  else if (!context.followsFirstRules) compareReplays(context);
}

/**
 * Participants that hold different REPLAYs vote differently in a view's first slots. So we pass ours on, and
 * whoever sees two suspects the leader.
 */
function compareReplays(context: Context): void {
  const { view, frontier } = context.state;
  const { replay } = view.change;
  if (replay && frontier.slot < replay.statement.list.start + context.config.windowSlots)
    context.forward(context.others, replay);
}

function progressMark({ state }: Context): string {
  const next = state.slots.get(state.frontier.slot + 1);
  // With a certificate in hand, only the requests that it waits for count as progress.
  const { eligible } = next?.committed?.cut ?? state.frontier;
  const held = state.streams.map((stream, origin) => Math.min(stream.certified, at(eligible, origin)));
  return `${state.frontier.slot} ${held}`;
}

function fetch(context: Context): void {
  const { state } = context;
  let wanted: Cut = state.frontier;
  for (const { committed } of state.slots.values()) {
    if (committed) wanted = joinCuts(wanted, committed.cut);
  }
  state.repair.fetchedAt = progressMark(context);
  state.repair.answered.clear();
  context.sendTimely(context.others, {
    type: 'fetch',
    view: state.view.number,
    installed: state.view.installed !== undefined,
    executed: state.frontier.slot,
    eligible: state.frontier.eligible,
    certified: state.streams.map((stream) => stream.certified),
    wanted: wanted.eligible,
  });
}

/**
 * Sends our unacknowledged PO-REQUESTs again, except to peers whose PO-ACKs are still arriving in order:
 * their link is slow, not lossy.
 */
function resendOwnRequests(context: Context): void {
  const { me, now, config } = context;
  if (!context.isMember) return;
  const quietSince = now - repairIntervalMs(context);
  let budget = config.fetchBytes;
  for (let sequence = context.executedOf(me) + 1; sequence < context.state.nextSequence; sequence++) {
    const entry = context.stream(me).entries.get(sequence);
    if (!entry || now < (entry.sendingUntil ?? now)) continue;
    const lacking = context.others.filter((index) => {
      const peer = context.peer(index);
      return !entry.acks.has(index) && (peer.ackedAt < quietSince || peer.ackedThrough > sequence);
    });
    const payload = lacking.length > 0 ? context.journal.request(me, sequence) : undefined;
    if (!payload) continue;
    sendPoRequest(context, lacking, entry, { type: 'request', sequence, payload });
    budget -= payload.length;
    if (budget <= 0) return;
  }
}

/** Says again all that we have said about what is not yet executed. Returns how many messages that took. */
export function resendUnfinished(context: Context, to: number[]): number {
  const { state, me } = context;
  const acks: Message<'acks'>['acks'] = [];
  state.streams.forEach(({ entries }, origin) => {
    for (const [sequence, entry] of entries) {
      const digest = entry.acks.get(me);
      if (digest !== undefined) acks.push({ origin, sequence, digest });
    }
  });
  sendPoAcks(context, to, acks);
  const { row, newLeader } = context.peer(me);
  if (row) context.forward(to, row);
  if (newLeader) context.forward(to, newLeader);

  const view = state.view.number;
  for (const [number, slot] of state.slots) {
    if (slot.committed) {
      context.sendTimely(to, { type: 'decided', certificate: slot.committed });
      continue;
    }
    if (slot.proposal) context.forward(to, slot.proposal);
    for (const [type, votes] of [
      ['prepare', slot.prepares],
      ['commit', slot.commits],
    ] as const) {
      const vote = votes.get(me);
      if (vote)
        context.forward(to, {
          signer: me,
          statement: { type, view, slot: number, cut: vote.cut },
          proof: vote.proof,
        });
    }
  }
  return 3 * (state.slots.size + 1);
}

export function statusOf({ state }: Context, endsAnswer: boolean): Message<'status'> {
  const { view, frontier, logStart } = state;
  return { type: 'status', view: view.number, executed: frontier.slot, logStart, endsAnswer };
}

export function onStatus(context: Context, from: number, status: Message<'status'>): void {
  const peer = context.peer(from);
  peer.executed = status.executed;
  peer.logStart = status.logStart;
  if (status.endsAnswer) context.state.repair.answered.add(from);
  if (status.view >= context.state.view.number) return;
  if (context.followsFirstRules) sendElectionProof(context, [from]);
  else peer.isViewDue = true;
}
