// Times each client request from its arrival at this server to its reply.

import { dropOldest } from '../base/bounded.js';
import type { ClientMessage, ServerMessage } from '../service/client-protocol.js';
import { requestNumber, SESSION_WINDOW } from '../service/request.js';

/** Past this, a connection's oldest unanswered request is no longer timed. */
const MAX_TIMED_PER_CONNECTION = 2 * SESSION_WINDOW;

export class Stopwatch {
  /** Totals for this run. */
  readonly totals = { answered: 0, latencyMs: 0, busy: 0 };
  /** Hears each latency. */
  observe: ((latencyMs: number) => void) | undefined;
  /** Arrival times, by connection and then by request number. */
  private readonly arrivals = new Map<number, Map<number, number>>();

  received(connection: number, message: ClientMessage, now: number): void {
    const number = message.type === 'submit' ? requestNumber(message.signed) : undefined;
    if (number === undefined) return;
    const timed = this.arrivals.get(connection) ?? new Map<number, number>();
    this.arrivals.set(connection, timed);
    if (!timed.has(number)) dropOldest(timed.set(number, now), MAX_TIMED_PER_CONNECTION);
  }

  sent(connection: number, message: ServerMessage, now: number): void {
    if (message.type === 'busy') this.totals.busy++;
    const timed = this.arrivals.get(connection);
    if (message.type !== 'replies' || !timed) return;
    for (const { number } of message.replies) {
      const arrivedAt = timed.get(number);
      if (arrivedAt === undefined) continue;
      timed.delete(number);
      this.totals.answered++;
      this.totals.latencyMs += now - arrivedAt;
      this.observe?.(now - arrivedAt);
    }
  }

  closed(connection: number): void {
    this.arrivals.delete(connection);
  }
}
