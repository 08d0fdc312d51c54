// One signed request that waits for its answer: where it has been sent, and what each server has said.
import type { PendingCall } from './backlog.js';
import type { Attempt } from './router.js';

/** A request that is ordered twice reads twice, so a correct server may give different answers. */
const ANSWERS_KEPT_PER_SERVER = 2;
const ATTEMPTS_KEPT = 64;

export class Flight {
  /** By index in the request; a call that has been settled leaves a hole. */
  readonly calls: (PendingCall | undefined)[];
  attempts: Attempt[] = [];
  retryAt = 0;
  /** It is due, but too few servers are connected. */
  isStranded = false;
  /** The earliest of its unsettled calls'. */
  deadline: number;
  /** Once it is, the flight remains only for its receipts. */
  isAnswered = false;
  private unsettled: number;
  private readonly answers = new Map<number, Buffer[]>();

  constructor(
    readonly kind: 'open' | 'batch' | 'local',
    readonly number: number,
    readonly signed: Buffer,
    calls: PendingCall[],
    readonly createdAt: number,
  ) {
    this.calls = calls;
    this.unsettled = calls.length;
    this.deadline = calls[0]?.deadline ?? Number.POSITIVE_INFINITY;
  }

  get isSettled(): boolean {
    return this.unsettled === 0;
  }

  get lastServer(): number | undefined {
    return this.attempts.at(-1)?.server;
  }

  sent(server: number, now: number): void {
    for (const pending of this.calls) if (pending) pending.wasSent = true;
    if (this.attempts.length >= ATTEMPTS_KEPT) this.attempts.splice(1, 1);
    this.attempts.push({ server, at: now });
  }

  /** Records a server's answer, and returns all the servers that have given the same. */
  hear(server: number, answer: Buffer): number[] {
    const given = this.answers.get(server) ?? [];
    if (given.push(answer) > ANSWERS_KEPT_PER_SERVER) given.shift();
    this.answers.set(server, given);
    const alike: number[] = [];
    for (const [other, answers] of this.answers) {
      if (other === server || answers.some((candidate) => candidate.equals(answer))) alike.push(other);
    }
    return alike;
  }

  /** The servers that answered, other than these. */
  dissenters(agreeing: number[]): number[] {
    if (agreeing.length === this.answers.size) return [];
    return [...this.answers.keys()].filter((server) => !agreeing.includes(server));
  }

  /** Starts afresh, to be sent again at `retryAt`. */
  restart(retryAt: number): void {
    this.answers.clear();
    this.attempts = [];
    this.retryAt = retryAt;
  }

  settle(index: number): void {
    if (this.calls[index]) this.unsettled--;
    this.calls[index] = undefined;
  }

  /** Settles and returns the calls whose time is up. */
  expire(now: number): PendingCall[] {
    const expired: PendingCall[] = [];
    this.deadline = Number.POSITIVE_INFINITY;
    for (const [index, pending] of this.calls.entries()) {
      if (!pending) continue;
      if (pending.deadline > now) {
        this.deadline = Math.min(this.deadline, pending.deadline);
        continue;
      }
      expired.push(pending);
      this.settle(index);
    }
    return expired;
  }
}
