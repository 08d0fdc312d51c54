// An event that several servers learn of at once needs ordering only once. So f+1 of them are on a rota: the
// first introduces the event at once, and each of the rest only if the servers ahead have not. A faulty
// server can thus delay an event by a few local round trips, and is then skipped for a while. Nothing here is
// replicated.

import { dropOldest } from '../../base/bounded.js';
import { quorumOf } from '../../base/quorum.js';
import { TO_INTRODUCE, TO_ORDER } from '../../base/tuning.js';
import { rankOnRota } from '../geometry.js';

const MAX_WAITING = 256;
const MAX_SEEN = 1024;
const DISTRUST_MS = 2000;

export interface Introduction {
  name: string;
  /** Decides whose turn is first. */
  turn: number;
  isNeeded(): boolean;
  introduce(): void;
}

export class Introductions {
  private readonly waiting = new Map<string, Introduction & { rank: number; since: number }>();
  /** Events that we have seen in another server's request. */
  private readonly seen = new Set<string>();
  private readonly distrustedUntil = new Map<number, number>();

  constructor(
    private readonly seat: number,
    private readonly size: number,
  ) {}

  isOnRota(turn: number): boolean {
    return rankOnRota(this.seat, this.size, turn) < quorumOf(this.size).oneCorrect;
  }

  offer(introduction: Introduction, now: number): void {
    const { name, turn } = introduction;
    if (this.waiting.has(name)) return;
    const ahead = this.seatsAhead(turn).filter((seat) => now >= (this.distrustedUntil.get(seat) ?? now));
    if (ahead.length === 0 || this.waiting.size >= MAX_WAITING) introduction.introduce();
    else this.waiting.set(name, { ...introduction, rank: ahead.length, since: now });
  }

  /** Another server has introduced this event, though a faulty server may never get the event ordered. */
  saw(name: string): void {
    dropOldest(this.seen.add(name), MAX_SEEN);
  }

  /** Returns when to call again. */
  flush(now: number, roundTripMs: number): number {
    let wakeAt = Number.POSITIVE_INFINITY;
    for (const [name, waiting] of this.waiting) {
      const patience = this.seen.has(name) ? TO_ORDER : TO_INTRODUCE;
      const dueAt = waiting.since + waiting.rank * (patience.roundTrips * roundTripMs + patience.ms);
      const isNeeded = waiting.isNeeded();
      if (isNeeded && now < dueAt) {
        wakeAt = Math.min(wakeAt, dueAt);
        continue;
      }
      this.waiting.delete(name);
      if (!isNeeded) continue;
      for (const seat of this.seatsAhead(waiting.turn)) this.distrustedUntil.set(seat, now + DISTRUST_MS);
      waiting.introduce();
    }
    return wakeAt;
  }

  private seatsAhead(turn: number): number[] {
    const length = rankOnRota(this.seat, this.size, turn);
    return Array.from({ length }, (_, rank) => (rank + (turn % this.size)) % this.size);
  }
}
