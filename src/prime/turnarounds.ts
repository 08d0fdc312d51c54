// From one participant's waits for the leader to the two turnarounds of its TAT-MEASURE (thesis 4.3.5,
// mechanism 2): the worst of late, and the typical one.

import { at } from '../base/at.js';
import { LONG_AGO } from '../base/time.js';
import { restartBackstop } from './backstop.js';
import type { Context } from './context.js';
import type { Timing } from './messages.js';
import { acceptableTurnaround } from './round-trips.js';
import type { Monitor, Wait } from './state.js';

/** A wait is recent for this many active pings. */
const RECENT_PINGS = 4;
const WAITS_KEPT = 256;

/** A new leader starts with a clean record. */
export function resetMonitor(context: Context): void {
  const { state } = context;
  restartBackstop(context);
  state.monitor.slotBudget = undefined;
  state.monitor.demands = [];
  state.monitor.waits = [];
  state.monitor.answeredAt = LONG_AGO;
  for (const peer of state.peers) {
    peer.turnaround = undefined;
    peer.roundTripToLeaderMs = undefined;
  }
}

export function typicalLimitMs(context: Context): number {
  return (acceptableTurnaround(context)?.typicalUs ?? 0) / 1000;
}

/**
 * A turnaround that was within the limit of its time is lowered by as much as the limit has since fallen, so
 * a leader is not blamed for load that has gone. A turnaround that was over the limit is not lowered, or the
 * faulty could earn an allowance by moving the limit up and down.
 */
export function excused(turnaround: number, limitThen: number | undefined, limitNow: number): number {
  const isExcused = limitThen !== undefined && turnaround <= limitThen && limitNow < limitThen;
  return isExcused ? Math.max(0, turnaround - (limitThen - limitNow)) : turnaround;
}

export function recordWait(context: Context, wait: Wait): void {
  const { waits } = context.state.monitor;
  waits.push(wait);
  // Recent waits stay, or a leader could push its stalls out with a stream of requests. Coalescing bounds how
  // many waits are recent.
  while (waits.length > WAITS_KEPT && !isRecent(context, at(waits, 0))) waits.shift();
}

/**
 * A PRE-PREPARE that we did not have to ask for counts as a wait of zero. Otherwise a prompt leader's record
 * would hold only stalls.
 */
export function recordProposal(context: Context): void {
  const { now, coalesceMs } = context;
  const { demands, waits } = context.state.monitor;
  if (demands.length > 0 || now < (waits.at(-1)?.endedAt ?? LONG_AGO) + coalesceMs) return;
  recordWait(context, { turnaroundMs: 0, weightMs: coalesceMs, endedAt: now });
}

export function waitFor(
  monitor: Monitor,
  { sentAt, limitMs }: Monitor['demands'][number],
  now: number,
): Wait {
  const weightMs = now - Math.max(sentAt, monitor.answeredAt);
  return { turnaroundMs: now - sentAt, weightMs, endedAt: now, limitMs };
}

export function measuredTurnaround(context: Context): Timing {
  const { monitor } = context.state;
  const oldest = monitor.demands[0];
  const newestFirst = monitor.waits.toReversed();
  if (oldest) newestFirst.unshift(waitFor(monitor, oldest, context.now));
  const toMicroseconds = (ms: number): number => Math.max(0, Math.round(ms * 1000));
  return {
    typicalUs: toMicroseconds(typicalMs(context, newestFirst)),
    worstUs: toMicroseconds(worstMs(context, newestFirst)),
  };
}

function isRecent({ config, now }: Context, { endedAt }: Wait): boolean {
  return now - endedAt < RECENT_PINGS * config.activePingMs;
}

function worstMs(context: Context, waits: Wait[]): number {
  const recent = waits.filter((wait) => isRecent(context, wait));
  return Math.max(0, ...recent.map(({ turnaroundMs }) => turnaroundMs));
}

/**
 * The turnaround that half a window of waiting has reached. Waits count by their length, so that long ones
 * cannot hide among prompt answers. Recent ones count even beyond the window, or a busy leader could stall
 * for half of the time.
 */
function typicalMs(context: Context, newestFirst: Wait[]): number {
  const { config } = context;
  const limitNowMs = typicalLimitMs(context);
  const counted: { turnaroundMs: number; weightMs: number }[] = [];
  let roomMs = config.typicalWindowMs;
  for (const wait of newestFirst) {
    const weightMs = isRecent(context, wait) ? wait.weightMs : Math.min(wait.weightMs, roomMs);
    if (weightMs > 0)
      counted.push({ turnaroundMs: excused(wait.turnaroundMs, wait.limitMs, limitNowMs), weightMs });
    roomMs -= wait.weightMs;
  }
  counted.sort((left, right) => right.turnaroundMs - left.turnaroundMs);
  let slowerMs = 0;
  for (const { turnaroundMs, weightMs } of counted) {
    slowerMs += weightMs;
    if (slowerMs > config.typicalWindowMs / 2) return turnaroundMs;
  }
  return 0;
}
