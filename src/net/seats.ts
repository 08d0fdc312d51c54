// The descriptors that clients may hold. When all are taken, a newcomer takes one from a key that has more
// than its own, or from a connection that is idle. Whoever loses a seat dials again, and loses nothing.

/** Those who are closed come back at once, so this bounds the handshakes that a crowd can cause. */
const SWAP_INTERVAL_MS = 50;

export interface Seated {
  readonly busyUntil: number;
  close(reason: string): void;
}

function quietest(groups: Set<Seated>[]): { group: Set<Seated>; seated: Seated } | undefined {
  let found: { group: Set<Seated>; seated: Seated } | undefined;
  for (const group of groups) {
    for (const seated of group) {
      if (!found || seated.busyUntil < found.seated.busyUntil) found = { group, seated };
    }
  }
  return found;
}

export class Seats {
  size = 0;
  /** By key and lane, which the topology bounds. */
  private readonly groups = new Map<string, Set<Seated>>();
  private swappedAt = Number.NEGATIVE_INFINITY;

  constructor(private capacity: number) {}

  /** Closes the connections that no longer fit, the idlest of the largest group first. */
  resize(capacity: number): void {
    this.capacity = capacity;
    while (this.size > capacity) {
      const largest = [...this.groups.values()].reduce((most, next) => (next.size > most.size ? next : most));
      const loser = quietest([largest]);
      if (loser) this.unseat(loser.group, loser.seated);
    }
  }

  /** Whether a seat is free for this group, after closing a connection if that is fair. */
  makeRoom(name: string, now: number): boolean {
    if (this.size < this.capacity) return true;
    const own = this.groups.get(name) ?? new Set();
    const larger = [...this.groups.values()].filter((group) => group.size > own.size);
    let loser = quietest(larger.filter((group) => group.size > own.size + 1));
    if (!loser) {
      if (now - this.swappedAt < SWAP_INTERVAL_MS) return false;
      loser = quietest([own, ...larger]);
      if (!loser || now < loser.seated.busyUntil) return false;
      this.swappedAt = now;
    }
    this.unseat(loser.group, loser.seated);
    return true;
  }

  /** Returns the function that gives the seat up. */
  take(name: string, seated: Seated): () => void {
    const group = this.groups.get(name) ?? new Set();
    this.groups.set(name, group.add(seated));
    this.size++;
    return () => this.leave(group, seated);
  }

  private unseat(group: Set<Seated>, seated: Seated): void {
    this.leave(group, seated);
    seated.close('its descriptor was needed');
  }

  private leave(group: Set<Seated>, seated: Seated): void {
    if (group.delete(seated)) this.size--;
  }
}
