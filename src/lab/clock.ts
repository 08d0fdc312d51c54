// Virtual time: a heap of events. Those due at one instant run in the order they were scheduled.

interface Event {
  time: number;
  order: number;
  action: () => void;
}

/** More events than this at one instant means that something is spinning. */
const MAX_EVENTS_PER_INSTANT = 2_000_000;

function precedes(left: Event, right: Event): boolean {
  return left.time < right.time || (left.time === right.time && left.order < right.order);
}

export class Clock {
  /** In milliseconds. */
  now = 0;
  private scheduled = 0;
  private eventsThisInstant = 0;
  private readonly heap: Event[] = [];

  get pending(): number {
    return this.heap.length;
  }

  get nextAt(): number {
    return this.heap[0]?.time ?? Number.POSITIVE_INFINITY;
  }

  at(time: number, action: () => void): void {
    const { heap } = this;
    const event = { time: Math.max(time, this.now), order: this.scheduled++, action };
    let index = heap.length;
    while (index > 0) {
      const parentIndex = (index - 1) >> 1;
      const parent = heap[parentIndex];
      if (!parent || precedes(parent, event)) break;
      heap[index] = parent;
      index = parentIndex;
    }
    heap[index] = event;
  }

  after(delayMs: number, action: () => void): void {
    this.at(this.now + delayMs, action);
  }

  /** Runs the next event if it is due by `limit`; otherwise moves to `limit` and answers false. */
  step(limit: number): boolean {
    const event = this.heap[0];
    if (!event || event.time > limit) {
      this.now = Math.max(this.now, limit);
      return false;
    }
    this.removeFirst();
    this.eventsThisInstant = event.time === this.now ? this.eventsThisInstant + 1 : 0;
    if (this.eventsThisInstant > MAX_EVENTS_PER_INSTANT)
      throw new Error(`Time stands still at ${this.now} ms`);
    this.now = event.time;
    event.action();
    return true;
  }

  private removeFirst(): void {
    const { heap } = this;
    const last = heap.pop();
    if (!last || heap.length === 0) return;
    let index = 0;
    for (let childIndex = 1; childIndex < heap.length; childIndex = 2 * index + 1) {
      let child = heap[childIndex] as Event;
      const sibling = childIndex + 1 < heap.length ? heap[childIndex + 1] : undefined;
      if (sibling && precedes(sibling, child)) {
        child = sibling;
        childIndex++;
      }
      if (precedes(last, child)) break;
      heap[index] = child;
      index = childIndex;
    }
    heap[index] = last;
  }
}

/** One resettable deadline, which fires as Node's timers do: after whole milliseconds, and at least one. */
export class Alarm {
  private deadline = Number.POSITIVE_INFINITY;
  private ringsAt = Number.POSITIVE_INFINITY;

  constructor(
    private readonly clock: Clock,
    private readonly action: () => void,
  ) {}

  /** Replaces the deadline. Infinity clears it. */
  set(deadline: number): void {
    this.deadline = deadline;
    const ringsAt = this.clock.now + Math.max(1, Math.ceil(deadline - this.clock.now));
    // A deadline that only moves later reuses the event already in the heap.
    if (ringsAt >= this.ringsAt) return;
    this.ringsAt = ringsAt;
    this.clock.at(ringsAt, () => this.ring(ringsAt));
  }

  private ring(ringsAt: number): void {
    if (ringsAt !== this.ringsAt) return;
    this.ringsAt = Number.POSITIVE_INFINITY;
    if (this.deadline > this.clock.now) this.set(this.deadline);
    else this.action();
  }
}
