// Leader-site election. The timer runs only while there is work, and shrinks again with progress. A
// suspicion counts only while it is repeated, and a site that suspects alone stays in its view.
import { NEVER } from '../base/time.js';
import type { Context, Leadership } from './context.js';
import { addBatch, forwardAgain } from './forwarding.js';
import type { BodyOf } from './messages.js';

/** Several times a local view change, so that a fault inside the leading site does not depose it. */
const BASE_TIMEOUT_MS = 1000;
const MAX_DOUBLINGS = 8;
/** A doubling is taken back once the leader has lasted this many timeouts. */
const TIMEOUTS_TO_RELAX = 3;
/** Sites that have no work of their own are asked to test the leader at this share of the timeout. */
const DOUBT_SHARE = 0.5;

function timeoutMs({ state }: Context): number {
  return (BASE_TIMEOUT_MS + 2 * state.latencyMs) * 2 ** state.failedViews;
}

export function sendStatus(context: Context, to: number[], asks = false): void {
  const { logStart, hasDoubted, suspects } = context.state;
  context.send(to, { type: 'status', logStart, asks, doubts: hasDoubted, suspects });
}

/** Something was executed. A cluster that is merely slow keeps the timeout that let it get there. */
export function noteProgress(context: Context): void {
  const { state, now } = context;
  restartTimer(context);
  // A site that is still waiting will say so again.
  for (const peer of state.peers) peer.suspectsUntil = 0;
  if (state.failedViews === 0 || now < state.timeoutChangedAt + TIMEOUTS_TO_RELAX * timeoutMs(context))
    return;
  state.failedViews--;
  state.timeoutChangedAt = now;
}

function restartTimer({ state }: Context): void {
  state.waitingSince = NEVER;
  state.hasDoubted = false;
  state.suspects = false;
}

/** Returns when to call again. */
export function watchLeader(context: Context): number {
  const { state, now } = context;
  if (state.pending.size === 0) {
    restartTimer(context);
    return NEVER;
  }
  state.waitingSince = Math.min(state.waitingSince, now);
  const doubtAt = state.waitingSince + DOUBT_SHARE * timeoutMs(context);
  const accusers = context.others.filter((site) => context.peer(site).suspectsUntil > now).length;
  // A site that has already waited the whole timeout needs only a second opinion.
  const suspectAt = accusers > 0 ? doubtAt : state.waitingSince + timeoutMs(context);
  const suspects = now >= suspectAt && state.isMember;
  if (now < doubtAt) return doubtAt;
  if (!state.hasDoubted || suspects !== state.suspects) {
    state.hasDoubted = true;
    state.suspects = suspects;
    sendStatus(context, context.others);
    if (suspects) {
      const reason = `nothing was ordered for ${Math.round(now - state.waitingSince)} ms`;
      context.host.notify({ type: 'suspected', view: state.view, leader: context.leader, reason });
    }
  }
  if (!suspects || accusers + 1 < context.quorum.majority) return now < suspectAt ? suspectAt : NEVER;
  enterView(context, state.view + 1);
  sendStatus(context, context.others);
  return watchLeader(context);
}

export function onComplaint(context: Context, from: number, status: BodyOf<'status'>): void {
  context.peer(from).suspectsUntil = status.suspects ? context.now + timeoutMs(context) : 0;
  if (status.doubts) testLeader(context);
}

/** Gives us something to wait for, so that the timer runs. */
export function testLeader(context: Context): void {
  if (context.state.pending.size === 0)
    addBatch(context, { site: context.me, entries: [], rejoin: undefined });
}

export function enterView(context: Context, view: number): void {
  const { state } = context;
  state.view = view;
  state.recoveredUntil = 0;
  state.failedViews = Math.min(state.failedViews + 1, MAX_DOUBLINGS);
  state.timeoutChangedAt = context.now;
  for (const slot of state.slots.values()) slot.voters.clear();
  for (const peer of state.peers) peer.suspectsUntil = 0;
  restartTimer(context);
  takeOffice(context);
  context.host.notify({ type: 'view', view, leader: context.leader });
}

/** Begins the prepare phase if we lead, and hands our batches to whoever does. */
export function takeOffice(context: Context): void {
  const { state } = context;
  const leadership: Leadership = {
    recoveredThrough: 0,
    promises: new Map(),
    hasPrepared: false,
    queues: state.peers.map(() => new Map()),
    proposed: new Set(),
  };
  state.leadership = context.leader === context.me && state.isMember ? leadership : undefined;
  forwardAgain(context, NEVER);
}
