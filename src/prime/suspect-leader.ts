// Suspect-Leader (thesis 4.3.5): each participant times how long the leader takes to cover its matrix,
// and all compare that with what measured round trips show a correct leader could do. The leader is
// judged twice: loosely on its worst turnaround, since hosts stall, and tightly on its typical one.

import { nthHighest } from '../base/quorum.js';
import { excuseDelay, isOverdue } from './backstop.js';
import type { Context } from './context.js';
import { covers, joinCuts } from './cuts.js';
import { suspectLeader } from './leader-election.js';
import type { Message, Timing } from './messages.js';
import { acceptableTurnaround, MAX_TIMING_US, ownBound, roundTripTo } from './round-trips.js';
import { isWastingSlots } from './slot-budget.js';
import { proposedCut } from './slots.js';
import { excused, measuredTurnaround, recordWait, typicalLimitMs, waitFor } from './turnarounds.js';

const MAX_DEMANDS = 256;
const MAX_PINGS_AWAITED = 32;
/** A window that stays stuck for this many idle pings is worth a view change, whoever is at fault. */
const MAX_STUCK_PINGS = 10;
const ENDLESS_US = MAX_TIMING_US + 1;
const UNREACHABLE = 'it cannot be reached';
const NO_TURNAROUND: Timing = { typicalUs: 0, worstUs: 0 };

/** Stops the leader's clock for the time since the last call, as far as the leader did not cause the wait. */
export function excuseLeader(context: Context): void {
  const { state, now } = context;
  excuseDelay(context);
  if (state.monitor.demands.length === 0) return;
  // Past `wakeAt`, it was our own host that failed to run us.
  const since = isWindowStuck(context) ? state.seenAt : Math.max(state.wakeAt, state.seenAt);
  if (now <= since) return;
  for (const demand of state.monitor.demands) demand.sentAt += now - since;
  state.monitor.answeredAt += now - since;
}

/**
 * Whether the leader has filled our window and nothing executes, as when a request is being reconciled. A
 * leader cannot earn this excuse by filling the window with junk, because junk executes at once.
 */
function isWindowStuck(context: Context): boolean {
  const { state, config, now } = context;
  const { variability, slackMs } = config.monitoring;
  const stuckMs = now - state.advancedAt;
  if (
    stuckMs < 2 * (variability * state.roundTripMs + slackMs) ||
    stuckMs > MAX_STUCK_PINGS * config.idlePingMs
  )
    return false;
  for (let number = context.windowEnd; number > state.frontier.slot; number--) {
    const slot = state.slots.get(number);
    if (!slot?.accepted && !slot?.committed) return false;
  }
  return true;
}

export function awaitReplay(context: Context): void {
  context.state.monitor.demands = [{ sentAt: context.now }];
}

export function replayArrived({ state }: Context): void {
  state.monitor.demands = [];
}

/**
 * The thesis's mechanisms 1 and 2: sends the leader a SUMMARY-MATRIX when our matrix holds something new, and
 * times how long a PRE-PREPARE takes to cover it.
 */
export function monitorLeader(context: Context): void {
  const { state, now } = context;
  if (!state.view.installed || context.leader === context.me || !context.isMember) return;
  const { monitor } = state;
  const proposed = proposedCut(context);
  for (
    let oldest = monitor.demands[0];
    oldest?.cut && covers(proposed, oldest.cut);
    oldest = monitor.demands[0]
  ) {
    monitor.demands.shift();
    recordWait(context, waitFor(monitor, oldest, now));
    monitor.answeredAt = now;
  }

  const { matrix, demand } = context.latestMatrix;
  const asked = monitor.demands.at(-1)?.cut;
  if (covers(asked ? joinCuts(proposed, asked) : proposed, demand) || !context.mayGo('matrix')) return;
  context.sendTimely([context.leader], { type: 'matrix', matrix });
  if (monitor.demands.length < MAX_DEMANDS)
    monitor.demands.push({ cut: demand, matrix, sentAt: now, limitMs: typicalLimitMs(context) });
}

/** Sends again the oldest and the newest unanswered SUMMARY-MATRIX, in case they were lost. */
export function repeatDemand(context: Context): void {
  const { demands } = context.state.monitor;
  for (const demand of new Set([demands[0], demands.at(-1)])) {
    if (demand?.matrix) context.sendTimely([context.leader], { type: 'matrix', matrix: demand.matrix });
  }
}

/** The (f+1)-th lowest TAT-MEASURE: the leader gives at least one correct participant no more than this. */
export function leaderTurnaround(context: Context): Timing {
  const { state, quorum } = context;
  const limitNowMs = typicalLimitMs(context);
  const reports = state.peers.map(({ turnaround = NO_TURNAROUND, reportLimitMs }) => ({
    typicalUs: 1000 * excused(turnaround.typicalUs / 1000, reportLimitMs, limitNowMs),
    worstUs: turnaround.worstUs,
  }));
  const rank = quorum.size - quorum.faulty;
  const lowest = (measure: keyof Timing): number =>
    nthHighest(
      reports.map((report) => report[measure]),
      rank,
    );
  return { typicalUs: lowest('typicalUs'), worstUs: lowest('worstUs') };
}

/** The thesis's mechanism 3: suspects a leader whose turnaround is longer than is acceptable. */
function judgeLeader(context: Context): void {
  const acceptable = acceptableTurnaround(context);
  if (!acceptable && context.followsFirstRules) return;
  const measured = leaderTurnaround(context);
  if (measured.worstUs >= ENDLESS_US) suspectLeader(context, whyWaitIsEndless(context) ?? UNREACHABLE);
  if (!acceptable) return;
  for (const [measure, name] of [
    ['worstUs', 'worst'],
    ['typicalUs', 'typical'],
  ] as const) {
    if (measured[measure] <= acceptable[measure]) continue;
    const [took, limit] = [measured, acceptable].map((timing) => (timing[measure] / 1000).toFixed(1));
    suspectLeader(context, `its ${name} turnaround was ${took} ms, and ${limit} ms is acceptable`);
  }
}

/** Takes an RTT-PING, with the RTT-MEASURE, TAT-MEASURE and TAT-UB that it carries. */
export function onPing(context: Context, from: number, ping: Message<'ping'>): void {
  const peer = context.peer(from);
  // A pong can cost a sync, so a peer that repeats a ping, or pings faster than any correct one, gets none.
  const isNew =
    ping.number !== peer.lastPing && context.now >= peer.pongedAt + context.config.urgentPingMs / 2;
  if (isNew) peer.pongDue = ping.number;
  else context.chargeExcess(from);
  peer.lastPing = ping.number;
  peer.roundTripToUs = ping.roundTrips[context.me];
  peer.bound = ping.bound;
  if (ping.view === context.state.view.number) {
    peer.turnaround = ping.turnaround;
    if (!context.followsFirstRules)
      peer.roundTripToLeaderMs = (ping.roundTrips[context.leader]?.typicalUs ?? 0) / 1000;
    peer.reportLimitMs = typicalLimitMs(context);
  }
  judgeLeader(context);
}

/**
 * Why we now report an endless turnaround, if we do. Such a report deposes nobody unless most participants
 * make it too, and it is withdrawn once its cause ends.
 */
function whyWaitIsEndless(context: Context): string | undefined {
  if (context.peer(context.leader).isLost) return UNREACHABLE;
  if (isWastingSlots(context)) return 'it proposes slots that order nothing';
  return isOverdue(context) ? 'certified events are not being executed' : undefined;
}

/**
 * Pings come faster while the leader is late, both to spread the news and to see if load explains the delay.
 */
function pingIntervalMs(context: Context): number {
  const { state, config, now } = context;
  const { isLost = false } = context.peer(context.leader);
  const isReportedEndless = context.peer(context.me).turnaround?.worstUs === ENDLESS_US;
  if ((whyWaitIsEndless(context) !== undefined) !== isReportedEndless) return config.urgentPingMs;
  const oldest = state.monitor.demands[0];
  const last = state.monitor.waits.at(-1);
  const recentMs = last && now - last.endedAt < config.activePingMs ? last.turnaroundMs : 0;
  const waitingMs = oldest ? now - oldest.sentAt : 0;
  if (oldest) context.wakeBy(now + config.urgentPingMs);
  if (waitingMs > config.idlePingMs) return config.activePingMs;
  const lateMs = Math.max(recentMs, waitingMs);
  const acceptableUs =
    lateMs > config.monitoring.slackMs ? acceptableTurnaround(context)?.typicalUs : lateMs * 1000;
  if (lateMs * 1000 > (acceptableUs ?? 0)) return config.urgentPingMs;
  return isLost || isActive(context) ? config.activePingMs : config.idlePingMs;
}

function isActive({ state, config, now }: Context): boolean {
  return now - state.activeAt < config.idlePingMs;
}

export function exchangePings(context: Context): void {
  const { state, now } = context;
  const { monitor } = state;
  let hasSent = false;
  for (const index of context.others) {
    const peer = context.peer(index);
    if (peer.pongDue === undefined) continue;
    context.sendTimely([index], { type: 'pong', number: peer.pongDue });
    peer.pongDue = undefined;
    peer.pongedAt = now;
    hasSent = true;
  }
  const intervalMs = pingIntervalMs(context);
  if (now >= monitor.pingedAt + intervalMs) {
    ping(context);
    hasSent = true;
  }
  context.wakeBy(monitor.pingedAt + intervalMs);
  // A write makes pings and pongs wait for the disk, as matrices and proposals do.
  if (hasSent && isActive(context)) context.journal.saveClock(context.reading);
}

function ping(context: Context): void {
  const { state, now } = context;
  const { monitor } = state;
  const number = ++monitor.pingNumber;
  monitor.pingedAt = now;
  monitor.pings.set(number, now);
  monitor.pings.delete(number - MAX_PINGS_AWAITED);
  const self = context.peer(context.me);
  self.turnaround = measuredTurnaround(context);
  self.reportLimitMs = typicalLimitMs(context);
  if (whyWaitIsEndless(context)) self.turnaround.worstUs = ENDLESS_US;
  self.bound = ownBound(context);
  context.sendTimely(context.others, {
    type: 'ping',
    number,
    view: state.view.number,
    roundTrips: state.peers.map((peer) => roundTripTo(context, peer)),
    turnaround: self.turnaround,
    bound: self.bound,
  });
  judgeLeader(context);
}
