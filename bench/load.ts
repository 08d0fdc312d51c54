// The one workload that every system gets: closed-loop writes of 200 bytes to random keys.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { percentile } from '#redoubt/lab/load.js';

export const VALUE = randomBytes(200);
export const DEFAULT_KEYS = 10_000;

export interface Writer {
  put(key: string, value: Buffer): Promise<unknown>;
  close(): Promise<void>;
}

export interface Window {
  perSecond: number;
  p50: number;
  p99: number;
  /** The longest time in which no write completed. */
  longestPauseMs: number;
  failed: number;
}

export interface Shape {
  /** Calls that each writer keeps in flight. */
  depth?: number;
  keys?: number;
  warmUpMs?: number;
  /** Runs from the start of the window, until the signal says that it has ended. */
  during?: (ended: AbortSignal) => Promise<void>;
}

export function keyOf(index: number): string {
  return `key/${String(index).padStart(7, '0')}`;
}

export function median(values: number[]): number {
  return percentile(
    values.toSorted((left, right) => left - right),
    0.5,
  );
}

export async function measure(writers: Writer[], durationMs: number, shape: Shape = {}): Promise<Window> {
  const { depth = 1, keys = DEFAULT_KEYS, warmUpMs = 500, during } = shape;
  const from = performance.now() + warmUpMs;
  const to = from + durationMs;
  const latencies: number[] = [];
  let failed = 0;
  let lastEndedAt = from;
  let longestPauseMs = 0;

  async function loop(writer: Writer): Promise<void> {
    for (let startedAt = performance.now(); startedAt < to; startedAt = performance.now()) {
      try {
        await writer.put(keyOf(Math.floor(Math.random() * keys)), VALUE);
      } catch {
        failed++;
        await sleep(10);
        continue;
      }
      const endedAt = performance.now();
      if (endedAt < from) continue;
      if (lastEndedAt < to) longestPauseMs = Math.max(longestPauseMs, endedAt - lastEndedAt);
      lastEndedAt = endedAt;
      if (endedAt < to) latencies.push(endedAt - startedAt);
    }
  }

  const loops = writers.flatMap((writer) => Array.from({ length: depth }, () => loop(writer)));
  const disturbance = sleep(warmUpMs).then(() => during?.(AbortSignal.timeout(durationMs)));
  await Promise.all([...loops, disturbance]);
  latencies.sort((left, right) => left - right);
  const perSecond = (1000 * latencies.length) / durationMs;
  return {
    perSecond,
    p50: percentile(latencies, 0.5),
    p99: percentile(latencies, 0.99),
    longestPauseMs,
    failed,
  };
}

/** Writes `count` keys, given by their number, as fast as the writers can. */
export async function fill(writers: Writer[], count: number, key: (index: number) => string): Promise<void> {
  const depth = 125;
  let next = 0;
  async function loop(writer: Writer): Promise<void> {
    while (next < count) await writer.put(key(next++), VALUE);
  }
  await Promise.all(writers.flatMap((writer) => Array.from({ length: depth }, () => loop(writer))));
}
