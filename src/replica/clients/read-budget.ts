// How fast each key may have this server read on its behalf. A key that is over its budget waits, so that
// however long it keeps asking, most of the server's time is left for the others. Nothing here is replicated.
import { charge } from '../../base/rate-limit.js';
import { NEVER } from '../../base/time.js';

export const READ_BYTES_PER_MS = 64 * 1024;
const BURST_MS = 125;

export class ReadBudget {
  now = 0;
  /** By key: the time up to which the key's reads are paid for. */
  private readonly paidUntil = new Map<number, number>();

  constructor(private readonly bytesPerMs = READ_BYTES_PER_MS) {}

  charge(client: number, bytes: number): void {
    if (bytes === 0) return;
    this.paidUntil.set(
      client,
      charge(this.paidUntil.get(client) ?? this.now, this.now, bytes / this.bytesPerMs),
    );
  }

  readonly allows = (client: number): boolean => this.releaseOf(client) <= this.now;

  /** When the first of these keys that must wait may go on. */
  nextRelease(clients: Iterable<number>): number {
    let next = NEVER;
    for (const client of clients) if (!this.allows(client)) next = Math.min(next, this.releaseOf(client));
    return next;
  }

  private releaseOf(client: number): number {
    return (this.paidUntil.get(client) ?? this.now) - BURST_MS;
  }
}
