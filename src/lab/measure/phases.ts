// From samples and notices to the figures of a phase.
import { percentile, type Sample } from '../load.js';
import type { SeenNotice } from './testbed.js';

/** A stretch of the testbed's timeline. */
export interface Span {
  from: number;
  to: number;
}

export interface Phase {
  /** Calls that succeeded within the phase. */
  opsPerSecond: number;
  /** In milliseconds, over all calls that were due to start within it. */
  p50: number;
  p99: number;
  max: number;
  viewChanges: number;
  calls: number;
  failed: number;
}

export interface ViewChange {
  at: number;
  /** A site's name, or `wide area`. */
  where: string;
  view: number;
  leader: string;
}

export interface Catch {
  culprit: string;
  evidence: string;
  /** How many servers said so. */
  witnesses: number;
}

export const CALL_TIMEOUT_MS = 10_000;

export function isWithin(time: number, spans: readonly Span[]): boolean {
  return spans.some(({ from, to }) => time >= from && time < to);
}

/** A failed call counts as no faster than a timeout, or refusing calls would improve the figures. */
export function latencyOf({ startedAt, endedAt, failed }: Sample): number {
  if (endedAt === undefined) return CALL_TIMEOUT_MS;
  return Math.max(endedAt - startedAt, failed ? CALL_TIMEOUT_MS : 0);
}

export function sortedLatencies(samples: readonly Sample[], spans: readonly Span[]): number[] {
  const started = samples.filter(({ startedAt }) => isWithin(startedAt, spans));
  return started.map(latencyOf).sort((left, right) => left - right);
}

export function rounded(value: number): number {
  return Math.round(value * 100) / 100;
}

export function phaseOf(
  samples: readonly Sample[],
  changes: readonly ViewChange[],
  spans: readonly Span[],
): Phase {
  const latencies = sortedLatencies(samples, spans);
  const seconds = spans.reduce((sum, { from, to }) => sum + (to - from) / 1000, 0);
  let succeeded = 0;
  let failed = 0;
  for (const sample of samples) {
    if (sample.endedAt !== undefined && !sample.failed) succeeded += Number(isWithin(sample.endedAt, spans));
    else failed += Number(isWithin(sample.startedAt, spans));
  }
  return {
    opsPerSecond: rounded(succeeded / seconds),
    p50: rounded(percentile(latencies, 0.5)),
    p99: rounded(percentile(latencies, 0.99)),
    max: rounded(percentile(latencies, 1)),
    viewChanges: changes.filter(({ at }) => isWithin(at, spans)).length,
    calls: latencies.length,
    failed,
  };
}

/** Each new view once, at the time that it was first reported. */
export function viewChangesIn(notices: readonly SeenNotice[]): ViewChange[] {
  const changes = new Map<string, ViewChange>();
  for (const notice of notices.toSorted((left, right) => left.at - right.at)) {
    if (notice.type !== 'view') continue;
    const { at, view, leader } = notice;
    const where = notice.level === 'wide' ? 'wide area' : notice.site;
    if (!changes.has(`${where} ${view}`)) changes.set(`${where} ${view}`, { at, where, view, leader });
  }
  return [...changes.values()];
}

/** Each culprit once, with the first evidence against it. */
export function catchesIn(notices: readonly SeenNotice[]): Catch[] {
  const catches = new Map<string, { evidence: string; witnesses: Set<string> }>();
  for (const notice of notices) {
    if (notice.type !== 'caught') continue;
    const known = catches.get(notice.culprit) ?? { evidence: notice.evidence, witnesses: new Set<string>() };
    known.witnesses.add(notice.server);
    catches.set(notice.culprit, known);
  }
  return [...catches].map(([culprit, { evidence, witnesses }]) => ({
    culprit,
    evidence,
    witnesses: witnesses.size,
  }));
}
