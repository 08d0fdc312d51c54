// A timer that is set to a time on the monotonic clock, and is cheap to set again and again.

/** Node's timers count whole milliseconds. Ringing up to this early centres their error on zero. */
export const ALARM_TOLERANCE_MS = 0.5;
const MAX_WAIT_MS = 60_000;

export class Alarm {
  private timer: NodeJS.Timeout | undefined;
  private timerAt = Number.POSITIVE_INFINITY;
  private dueAt = Number.POSITIVE_INFINITY;

  constructor(private readonly ring: () => void) {}

  /** Replaces any earlier setting. It never rings before `dueAt`, nor from inside this call. */
  set(dueAt: number): void {
    this.dueAt = dueAt;
    // A timer that fires too soon sets itself again, which is cheaper than replacing it every turn.
    if (dueAt >= this.timerAt) return;
    clearTimeout(this.timer);
    const now = performance.now();
    const waitMs = Math.min(Math.max(Math.round(dueAt - now), 1), MAX_WAIT_MS);
    this.timerAt = Math.min(dueAt, now + MAX_WAIT_MS);
    this.timer = setTimeout(() => this.fire(), waitMs);
  }

  clear(): void {
    clearTimeout(this.timer);
    this.timerAt = Number.POSITIVE_INFINITY;
  }

  private fire(): void {
    this.timerAt = Number.POSITIVE_INFINITY;
    if (performance.now() >= this.dueAt) this.ring();
    else this.set(this.dueAt);
  }
}
