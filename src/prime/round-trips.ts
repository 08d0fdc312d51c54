// From measured round trips to the turnaround that a leader must give (thesis 4.3.5, algorithm 3).
// Each step takes the (f+1)-th highest, so the faulty can neither loosen the limit nor tighten it
// beyond what f+1 correct participants could meet.
import { nthHighest } from '../base/quorum.js';
import type { Context } from './context.js';
import type { Message, Timing } from './messages.js';
import type { Peer } from './state.js';

const ROUND_TRIPS_KEPT = 8;
/** Older samples count only while there are too few newer ones. */
const FRESH_ACTIVE_PINGS = 8;
const MIN_SAMPLES = 2;
/** A peer's shortest round trip may rise this much a sample, so a slower network is in time believed. */
const SHORTEST_CREEP_MS = 0.01;
/** No honest measure is longer, and sums of measures stay exact below it. */
export const MAX_TIMING_US = 3_600_000_000;

/** An RTT-PONG gives one sample of the round trip to its sender. */
export function onPong(context: Context, from: number, { number }: Message<'pong'>): void {
  const { state, now } = context;
  const sentAt = state.monitor.pings.get(number);
  if (sentAt === undefined) return;
  const peer = context.peer(from);
  const ms = now - sentAt;
  peer.roundTrips.push({ ms, at: now });
  if (peer.roundTrips.length > ROUND_TRIPS_KEPT) peer.roundTrips.shift();
  peer.shortestRoundTripMs = Math.min(peer.shortestRoundTripMs + SHORTEST_CREEP_MS, ms);

  const others = context.others.map((index) => context.peer(index));
  const roundTripMs = nthHighest(others.map(medianMs), context.quorum.oneCorrect);
  if (Number.isFinite(roundTripMs)) state.roundTripMs = roundTripMs;
  state.queueingMs = nthHighest(others.map(queueingMs), context.quorum.oneCorrect);
}

/** Each peer is compared with itself, so the faulty cannot pass off a distant one as a busy one. */
function queueingMs(peer: Peer): number {
  return peer.roundTrips.length > 0 ? Math.max(0, medianMs(peer) - peer.shortestRoundTripMs) : 0;
}

function medianMs({ roundTrips }: Peer): number {
  if (roundTrips.length === 0) return Number.POSITIVE_INFINITY;
  const samples = roundTrips.map(({ ms }) => ms);
  return nthHighest(samples, Math.floor(samples.length / 2) + 1);
}

/** The typical round trip is the median. On busy hosts a higher rank would be set by a few stalls. */
export function roundTripTo({ config, now }: Context, { roundTrips }: Peer): Timing | undefined {
  const freshSince = now - FRESH_ACTIVE_PINGS * config.activePingMs;
  const samples = roundTrips
    .filter((sample, index) => sample.at >= freshSince || index >= roundTrips.length - MIN_SAMPLES)
    .map(({ ms }) => Math.round(ms * 1000));
  if (samples.length === 0) return undefined;
  return { typicalUs: nthHighest(samples, Math.ceil(samples.length / 2)), worstUs: Math.max(...samples) };
}

/** The (f+1)-th highest of each measure, where a missing one counts as endless. */
function highestCorrect({ quorum }: Context, timings: (Timing | undefined)[]): Timing | undefined {
  const highest = (measure: keyof Timing): number =>
    nthHighest(
      timings.map((timing) => timing?.[measure] ?? Number.POSITIVE_INFINITY),
      quorum.oneCorrect,
    );
  const typicalUs = highest('typicalUs');
  if (!Number.isFinite(typicalUs)) return undefined;
  return {
    typicalUs: Math.min(typicalUs, MAX_TIMING_US),
    worstUs: Math.min(highest('worstUs'), MAX_TIMING_US),
  };
}

/** Our TAT-UB: the turnaround that correct participants would see if we led. */
export function ownBound(context: Context): Timing | undefined {
  const reports = context.others.map((peer) => context.peer(peer).roundTripToUs);
  const roundTrip = highestCorrect(context, reports);
  if (!roundTrip) return undefined;
  const { variability, slackMs, stallMs } = context.config.monitoring;
  const allow = (roundTripUs: number, extraMs: number): number =>
    Math.round(Math.min(roundTripUs * variability + (context.coalesceMs + extraMs) * 1000, MAX_TIMING_US));
  return { typicalUs: allow(roundTrip.typicalUs, slackMs), worstUs: allow(roundTrip.worstUs, stallMs) };
}

/** The turnaround that the leader must give: the (f+1)-th highest TAT-UB. */
export function acceptableTurnaround(context: Context): Timing | undefined {
  const bounds = context.state.peers.map((peer) => peer.bound);
  return highestCorrect(context, bounds);
}
