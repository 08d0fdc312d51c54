// From one participant's waits for the leader to the two turnarounds that it reports (thesis 4.3.5,
// mechanism 2): the worst of late, and the typical one, which is the longest that it has spent long on.
import type { Context } from './context.js';
import type { Timing } from './messages.js';
import { acceptableTurnaround } from './round-trips.js';
import type { Monitor, Wait } from './state.js';

/** A wait is recent for this many active pings. */
const RECENT_PINGS = 4;

export function typicalLimitMs(context: Context): number {
  return (acceptableTurnaround(context)?.typicalUs ?? 0) / 1000;
}

/** A wait that load explained at the time is not held against the leader once the load has gone. */
export function excusedMs(limitThenMs: number | undefined, limitNowMs: number): number {
  return Math.max(0, (limitThenMs ?? 0) - limitNowMs);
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
 * Waits count by their length, so that long ones cannot hide among prompt answers. It takes half a window
 * of them to set the figure. Recent waits count even beyond the window, or a busy leader could stall for
 * half of the time.
 */
function typicalMs(context: Context, newestFirst: Wait[]): number {
  const { config } = context;
  const limitNowMs = typicalLimitMs(context);
  const counted: { turnaroundMs: number; weightMs: number }[] = [];
  let roomMs = config.typicalWindowMs;
  for (const wait of newestFirst) {
    const weightMs = isRecent(context, wait) ? wait.weightMs : Math.min(wait.weightMs, roomMs);
    if (weightMs > 0)
      counted.push({ turnaroundMs: wait.turnaroundMs - excusedMs(wait.limitMs, limitNowMs), weightMs });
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
