// The requests of one kind, ordered or local, from the backlog to the wire: when each is sent, to whom,
// and when it is given up. What an answer means is the core's business.

import { LONG_AGO } from '../base/time.js';
import { CALL_GATHERING, CROWDED_FLIGHTS } from '../base/tuning.js';
import type { ClientMessage } from '../service/client-protocol.js';
import { Backlog, type PendingCall } from './backlog.js';
import type { Flight } from './flight.js';
import type { Reach } from './reach.js';
import type { Router } from './router.js';

/** A request that has been retried, and is this old, brings another site into reach. */
const WIDEN_AFTER_MS = 1500;

const SEAL_PATIENCE_MS = 1000;

export class RequestPipeline {
  readonly backlog = new Backlog();
  /** By number, lowest first. */
  readonly flights = new Map<number, Flight>();

  private launchedAt = LONG_AGO;

  /** A pipeline with no `reach` never looks beyond the client's own site. */
  constructor(
    readonly router: Router,
    public nextNumber: number,
    private readonly reach?: Reach,
  ) {}

  /** The lowest number that is still waited for. */
  get floor(): number {
    return this.flights.keys().next().value ?? this.nextNumber;
  }

  /** When calls may next be cut into requests. Each request costs every server a signature and a reply. */
  get cutsAt(): number {
    if (this.flights.size < CROWDED_FLIGHTS) return LONG_AGO;
    return this.launchedAt + Math.min(this.router.typicalMs * CALL_GATHERING.share, CALL_GATHERING.maxMs);
  }

  launch(flight: Flight): void {
    this.flights.set(flight.number, flight);
    this.launchedAt = flight.createdAt;
  }

  /** Gives up the calls whose time is up. */
  expire(now: number): PendingCall[] {
    let expired = this.backlog.deadline <= now ? this.backlog.expire(now) : [];
    for (const flight of this.flights.values()) {
      if (flight.deadline <= now) {
        expired = expired.concat(flight.expire(now));
        this.router.moveOn(flight.attempts);
      }
      if (flight.kind !== 'open' && flight.isSettled) this.flights.delete(flight.number);
    }
    return expired;
  }

  /** Sends what is due, and returns when something next will be. */
  dispatch(now: number, send: (server: number, message: ClientMessage) => void): number {
    let wakeAt = this.backlog.deadline;
    if (!this.backlog.isEmpty && now < this.cutsAt) wakeAt = Math.min(wakeAt, this.cutsAt);
    for (const flight of this.flights.values()) {
      // An opening that no call waits for is not retried, but its answer is still welcome.
      if (flight.kind === 'open' && this.backlog.isEmpty) continue;
      if (flight.retryAt <= now) this.attempt(flight, now, send);
      wakeAt = Math.min(wakeAt, flight.retryAt, flight.deadline);
    }
    return wakeAt;
  }

  /** Requests that waited for a connection, or were last sent over this one, are due at once. */
  connectionChanged(server: number): void {
    for (const flight of this.flights.values()) {
      if (flight.isStranded || flight.lastServer === server) flight.retryAt = 0;
    }
  }

  /** Seals follow the order of execution, so while they keep coming, later requests have only to wait. */
  sealCame(number: number, now: number): void {
    for (const flight of this.flights.values()) {
      if (flight.isAnswered && flight.number >= number)
        flight.retryAt = Math.max(flight.retryAt, now + SEAL_PATIENCE_MS);
    }
  }

  busy(server: number, flight: Flight, now: number): void {
    if (flight.lastServer !== server) return;
    this.router.penalize(server);
    // One server's word may be a lie, so the next is tried at once. After that the client backs off.
    if (flight.attempts.length === 1) flight.retryAt = now;
  }

  private attempt(flight: Flight, now: number, send: (server: number, message: ClientMessage) => void): void {
    const { attempts, signed } = flight;
    const server = this.router.choose(attempts, now);
    const hasStalled = now - flight.createdAt >= WIDEN_AFTER_MS;
    if (hasStalled && (server === undefined || attempts.length > 1)) this.reach?.widen(now);
    flight.isStranded = server === undefined;
    if (server === undefined) {
      flight.retryAt = now + WIDEN_AFTER_MS;
      return;
    }
    if (attempts.length > 0) this.router.retried();
    flight.sent(server, now);
    let bytesInFlight = 0;
    for (const other of this.flights.values()) bytesInFlight += other.signed.length;
    flight.retryAt = now + this.router.patienceMs(attempts.length, bytesInFlight);
    send(server, { type: 'submit', signed });
  }
}
