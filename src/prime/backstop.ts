// The backstop, which is not in the thesis. Turnarounds time the leader's own steps; the backstop times the
// result. If what a quorum has certified stays unexecuted, in whatever phase of whatever sub-protocol, we
// report an endless turnaround. Once every correct participant does, they replace the leader.
import type { Context } from './context.js';
import { covers } from './cuts.js';
import { acceptableTurnaround } from './round-trips.js';

/** A turnaround is a third of an ordering or less, and a view change takes about four orderings. */
const WORST_TURNAROUNDS = 4;
const MAX_DOUBLINGS = 6;

/**
 * How long execution may take. The time doubles with each view that executes nothing, so that some view is
 * long enough.
 */
export function backstopMs(context: Context): number {
  const { config, state } = context;
  const worstMs = (acceptableTurnaround(context)?.worstUs ?? 0) / 1000;
  return (config.idlePingMs + WORST_TURNAROUNDS * worstMs) * 2 ** (state.monitor.barrenViews ?? 0);
}

export function watchExecution(context: Context): void {
  const { monitor, frontier } = context.state;
  if (context.followsFirstRules) return;
  if (monitor.awaited && covers(frontier, monitor.awaited.cut)) {
    monitor.awaited = undefined;
    monitor.barrenViews = 0;
  }
  const { demand } = context.latestMatrix;
  if (!covers(frontier, demand)) monitor.awaited ??= { cut: demand, since: context.now };
}

/** Whether the backstop has run out. Each ping checks, so the backstop needs no alarm of its own. */
export function isOverdue(context: Context): boolean {
  const { awaited } = context.state.monitor;
  if (!awaited || context.now < awaited.since + context.config.idlePingMs) return false;
  return context.isMember && context.now >= awaited.since + backstopMs(context);
}

/**
 * Stops the backstop's clock while our own host is stalled, and while a committed slot waits for its
 * requests.
 */
export function excuseDelay({ state, now }: Context): void {
  const { awaited } = state.monitor;
  if (!awaited) return;
  const isReconciling = state.slots.get(state.frontier.slot + 1)?.committed !== undefined;
  const since = isReconciling ? state.seenAt : Math.max(state.wakeAt, state.seenAt);
  if (now > since) awaited.since += now - since;
}

/** A new leader gets the backstop's whole time. */
export function restartBackstop({ state: { monitor }, now }: Context): void {
  if (!monitor.awaited) return;
  monitor.awaited.since = now;
  monitor.barrenViews = Math.min((monitor.barrenViews ?? 0) + 1, MAX_DOUBLINGS);
}
