// A workload, for real and simulated clients alike. Every call that it starts is counted, whether it
// succeeds, fails or never ends.
import { at } from '../base/at.js';
import type { Action, Caller } from './history.js';
import type { Random } from './random.js';

export interface Timeline {
  readonly now: number;
  after(delayMs: number, action: () => void): void;
}

export interface LoadOptions {
  /** `writes`: puts, with a few adds and reads to check them by. `mixed`: every kind, on few keys. */
  mix?: 'writes' | 'mixed';
  /** Calls a second, arriving whether or not earlier ones have ended. Without it, each client waits. */
  rate?: number | undefined;
  /** The longest that a waiting client rests between calls. */
  thinkMs?: number;
  valueBytes?: number;
  /** Starts every key. The checker assumes that no such key exists yet. */
  prefix?: string;
}

export interface Sample {
  /** Which caller made it. */
  caller: number;
  /** When it was meant to be sent, which at a fixed rate may be before it was. */
  startedAt: number;
  endedAt: number | undefined;
  failed: boolean;
}

const KEYS = { writes: 1000, mixed: 3 };
const COUNTERS = { writes: 16, mixed: 2 };
/** A client whose call failed at once rests, or it would spin. */
const REST_AFTER_FAILURE_MS = 10;

export class Load {
  readonly samples: Sample[] = [];
  completed = 0;
  failed = 0;
  private stopped = false;

  constructor(
    private readonly callers: readonly Caller[],
    private readonly timeline: Timeline,
    private readonly random: Random,
    private readonly options: LoadOptions = {},
  ) {
    if (options.rate) this.arrive(timeline.now, 1000 / options.rate);
    else for (const caller of callers.keys()) this.loop(caller);
  }

  get inFlight(): number {
    return this.samples.length - this.completed - this.failed;
  }

  /** Starts no more calls. */
  stop(): void {
    this.stopped = true;
  }

  /** Of the calls that succeeded, and started within these times; in rising order. */
  latencies(from = Number.NEGATIVE_INFINITY, to = Number.POSITIVE_INFINITY): number[] {
    const latencies: number[] = [];
    for (const { startedAt, endedAt, failed } of this.samples) {
      if (endedAt !== undefined && !failed && startedAt >= from && startedAt < to)
        latencies.push(endedAt - startedAt);
    }
    return latencies.sort((left, right) => left - right);
  }

  private loop(caller: number): void {
    if (this.stopped) return;
    this.call(caller, this.timeline.now, (failed) => {
      const restMs =
        (this.options.thinkMs ?? 0) * this.random.fraction() + (failed ? REST_AFTER_FAILURE_MS : 0);
      if (restMs > 0) this.timeline.after(restMs, () => this.loop(caller));
      else this.loop(caller);
    });
  }

  private arrive(firstAt: number, gapMs: number): void {
    if (this.stopped) return;
    let dueAt = firstAt;
    for (const { now } = this.timeline; dueAt <= now; dueAt += gapMs) {
      this.call(this.samples.length % this.callers.length, dueAt);
    }
    this.timeline.after(Math.max(dueAt - this.timeline.now, 0.001), () => this.arrive(dueAt, gapMs));
  }

  private call(caller: number, startedAt: number, then?: (failed: boolean) => void): void {
    const sample: Sample = { caller, startedAt, endedAt: undefined, failed: false };
    this.samples.push(sample);
    at(this.callers, caller)(this.nextAction(), (outcome) => {
      sample.endedAt = this.timeline.now;
      sample.failed = outcome instanceof Error;
      if (sample.failed) this.failed++;
      else this.completed++;
      then?.(sample.failed);
    });
  }

  private nextAction(): Action {
    const { mix = 'mixed', valueBytes = 16, prefix = 'load/' } = this.options;
    const roll = this.random.fraction();
    const shares =
      mix === 'writes' ? { add: 0.05, get: 0.1, delete: 0.1 } : { add: 0.35, get: 0.6, delete: 0.65 };
    const counter = `${prefix}n${this.random.integer(1, COUNTERS[mix])}`;
    const key = `${prefix}k${this.random.integer(1, KEYS[mix])}`;
    if (roll < shares.add) return { type: 'add', key: counter, amount: 1 };
    if (roll < shares.get) return { type: 'get', key: this.random.chance(0.25) ? counter : key };
    if (roll < shares.delete) return { type: 'delete', key };
    // No two puts have one value, so a read names the put that it saw.
    return { type: 'put', key, value: String(this.samples.length).padEnd(valueBytes, '.') };
  }
}

/** The value that this share of the sorted values do not exceed; 0 if there are none. */
export function percentile(sorted: readonly number[], share: number): number {
  return sorted[Math.max(0, Math.ceil(share * sorted.length) - 1)] ?? 0;
}
