// What the cluster-wide order drives: sessions, then the state machines. Only a request that runs for
// the first time changes anything, so servers with equal `executed` have equal stores and digests.

import { at } from '../base/at.js';
import { checkStoredFormat, FIRST_RULES } from '../base/rules.js';
import { Reader, Writer } from '../codec/bytes.js';
import { decode, digest, encode, type Infer, struct, uint, type Variant } from '../codec/schema.js';
import { type Digest, sha256, ZERO_DIGEST } from '../crypto/hash.js';
import type { Store, Writes } from '../store/store.js';
import type { Topology } from '../topology/topology.js';
import type { App } from './app.js';
import { BlockBudget, type Meter, unlimitedMeter } from './budget.js';
import type { Result } from './calls.js';
import { type Answer, answer } from './client-protocol.js';
import { EventLog, logExtent } from './event-log.js';
import { Executor } from './executor.js';
import { TABLE } from './layout.js';
import { earnsReceipt, effectOf, receiptStatement } from './receipt-statement.js';
import { parseRequest, type Request } from './request.js';
import { boundName, openingPosition, type Session, type SessionName, Sessions } from './sessions.js';

const counters = struct({ version: uint, executed: uint, digest, timeMs: uint, log: logExtent });
type Counters = Infer<typeof counters>;
type Batch = Variant<Request, 'batch'>;

/** What to tell the clients that hold one key. */
export interface Outcome {
  client: number;
  /** An encoded Answer, for the running client with this nonce. */
  reply: { nonce: string; number: number; answer: Buffer } | undefined;
  /** Sessions that are gone. */
  evicted: number[];
  /** Statements for the site to seal, and the index of the call that each is about. */
  receipts: Buffer[];
  receiptCalls: number[];
  /** What the request drew from its key's budget. */
  costBytes: number;
  /** Whether the request ran for the first time. Anything else may be a faulty server's replay. */
  isFirstRun: boolean;
}

const NO_RESULTS = Buffer.alloc(0);

function loadCounters(store: Store): Counters {
  const stored = store.get(TABLE.counters);
  if (!stored) {
    const log = { first: 0, next: 0, oldest: 0, revisions: 0, bytes: 0 };
    return { version: FIRST_RULES, executed: 0, digest: ZERO_DIGEST, timeMs: 0, log };
  }
  checkStoredFormat("The service's data", new Reader(stored).uint());
  return decode(counters, stored);
}

function outcomeFor(client: number, reply: Outcome['reply'], evicted: number[] = []): Outcome {
  return { client, reply, evicted, receipts: [], receiptCalls: [], costBytes: 0, isFirstRun: false };
}

function replyTo({ client, number }: Request, nonce: string, encoded: Buffer, meter?: Meter): Outcome {
  const outcome = outcomeFor(client, { nonce, number, answer: encoded });
  outcome.costBytes = meter?.drawn ?? 0;
  return outcome;
}

export class Service {
  readonly events: EventLog;
  private readonly counters: Counters;
  private readonly sessions: Sessions;
  private readonly budget = new BlockBudget();

  constructor(
    private readonly store: Store,
    private readonly topology: Topology,
    private readonly app?: App,
  ) {
    this.counters = loadCounters(store);
    this.events = new EventLog(store, this.counters.log);
    this.sessions = new Sessions(store);
  }

  /** Positions taken: one by each call, and one by each session's opening. */
  get executed(): number {
    return this.counters.executed;
  }

  /** A hash chain over every request that took positions, its answer, and what the app wrote. */
  get digest(): Digest {
    return this.counters.digest;
  }

  /** The rules under which the next request runs. */
  get rules(): number {
    return this.counters.version;
  }

  /** Every site must call this at the same place in the cluster-wide order. It takes no position. */
  adoptRules(rules: number): void {
    if (rules <= this.rules) return;
    this.counters.version = rules;
    this.store.put(TABLE.counters, encode(counters, this.counters));
  }

  /** Renews every key's budget. Every site must call this at the same places in the cluster-wide order. */
  beginBlock(): void {
    this.budget.renew();
  }

  /** Runs the next request of the cluster-wide order. Its signature has been checked. */
  execute(body: Buffer, clusterTimeMs: number): Outcome | undefined {
    const request = this.parse(body);
    if (!request || request.type === 'local') return undefined;
    if (request.type === 'open') return this.open(request, body);
    const session = this.sessions.find(request);
    if (!session) {
      if (this.rules < 2 && request.session > this.executed) return undefined;
      return outcomeFor(request.client, undefined, [request.session]);
    }
    if (request.number < session.floor) return undefined;
    const earlier = session.executions.find(({ number }) => number === request.number);
    if (earlier) return this.answerAgain(request, session, body, earlier.inline !== undefined);
    this.counters.timeMs = Math.max(this.counters.timeMs, Math.floor(clusterTimeMs));
    return this.runBatch(request, session, body);
  }

  /** Answers reads that only this site has ordered, at the word of the seat `origin`. It changes nothing. */
  readLocal(body: Buffer, origin = 0): Outcome | undefined {
    const request = this.parse(body);
    if (request?.type !== 'local') return undefined;
    const meter = this.meterFor('local', request.client, body.length, origin);
    let given: Answer = { type: 'behind' };
    if (request.after <= this.executed) {
      const executor = this.executorFor(request, meter);
      const results = request.calls.map(({ operation }) => executor.read(operation));
      given = { type: 'results', position: this.executed, results };
    }
    return replyTo(request, request.nonce, encode(answer, given), meter);
  }

  /** Whether ordering a request would be wasted, because it cannot run and no client waits for its answer. */
  isSpent(body: Buffer): boolean {
    const request = this.parse(body);
    if (!request) return true;
    if (request.type === 'local') return false;
    if (request.type === 'batch') return request.number < (this.sessions.find(request)?.floor ?? 0);
    const session = this.sessions.openedBy(request);
    if (session === undefined) return false;
    // A client that has used its session has heard that it opened.
    return this.sessions.find({ client: request.client, session })?.executions.length !== 0;
  }

  /** Whether the client with this nonce has lost its session. False while the opening may be yet to come. */
  isEvicted(name: SessionName, nonce: string): boolean {
    const session = this.sessions.find(name);
    if (session) return session.nonce !== nonce;
    return name.session > 0 && openingPosition(nonce, name.session) <= this.executed;
  }

  /** Writes the counters, which are otherwise kept in memory, to the store. */
  flush(): void {
    if (this.executed > 0) this.store.put(TABLE.counters, encode(counters, this.counters));
  }

  private parse(body: Buffer): Request | undefined {
    const request = parseRequest(body);
    return request && request.client < this.topology.clients.length ? request : undefined;
  }

  private meterFor(...account: Parameters<BlockBudget['meter']>): Meter {
    return this.rules >= 2 ? this.budget.meter(...account) : unlimitedMeter();
  }

  private executorFor({ client }: Request, meter: Meter): Executor {
    const { store, app, rules } = this;
    const identity = at(this.topology.clients, client);
    return new Executor({ store, app, rules, meter, client, identity, timeMs: this.counters.timeMs });
  }

  /** A read-only key's writes are all refused, and a repeat can refuse them again, so no results are kept. */
  private keepsResults({ client }: Request): boolean {
    return this.rules < 2 || at(this.topology.clients, client).access === 'read-write';
  }

  private open(request: Variant<Request, 'open'>, body: Buffer): Outcome {
    const reply = (given: Answer): Outcome => replyTo(request, request.nonce, encode(answer, given));
    const existing = this.sessions.openedBy(request);
    if (existing !== undefined) return reply({ type: 'opened', session: existing });
    if (request.seen < this.sessions.lastEviction(request.client) || request.seen > this.executed) {
      return reply({ type: 'stale', position: this.executed });
    }
    const position = this.executed + 1;
    const session = this.rules >= 2 ? boundName(request.nonce, position) : position;
    // Two openings get one name only if their nonces were chosen to collide.
    if (this.sessions.find({ client: request.client, session })) {
      return reply({ type: 'stale', position: this.executed });
    }
    const evicted = this.sessions.open(request, session, position);
    this.advance(1, body, encode(answer, { type: 'opened', session }), new Map());
    return { ...reply({ type: 'opened', session }), evicted };
  }

  private runBatch(request: Batch, session: Session, body: Buffer): Outcome {
    const position = this.executed + 1;
    const meter = this.meterFor('first', request.client, body.length);
    const executor = this.executorFor(request, meter);
    const results = executor.runAll(request.calls, position);
    const encoded = encode(answer, { type: 'results', position, results });
    this.events.append(executor.revisions);
    const kept = this.keepsResults(request) ? executor.writeResults : NO_RESULTS;
    this.sessions.record(request, session, { position, body: receiptGuard(request, body), results: kept });
    this.advance(results.length, body, encoded, executor.appWrites);
    const outcome = replyTo(request, session.nonce, encoded, meter);
    outcome.isFirstRun = true;
    return withReceipts(outcome, request, position, results);
  }

  /**
   * Answers a repeated request. Its writes get their first results. Its reads run again, which is as good as
   * their first run: the client was still waiting at both.
   */
  private answerAgain(
    request: Batch,
    session: Session,
    body: Buffer,
    isAtHand: boolean,
  ): Outcome | undefined {
    const meter = this.meterFor('repeat', request.client, body.length);
    // Replays can exhaust the share. Results in the session's record need no more reading, so they still go.
    if (meter.isExhausted && !isAtHand) return undefined;
    const firstRun = this.sessions.recall(request, session, request.number);
    if (!firstRun) return undefined;
    meter.charge(firstRun.results.length);
    // A client could sign other calls under a used number, to get receipts for writes that never ran.
    if (firstRun.body !== receiptGuard(request, body)) return undefined;
    const { position } = firstRun;
    const executor = this.executorFor(request, meter);
    const results = this.keepsResults(request)
      ? executor.runReads(request.calls, firstRun.results)
      : executor.runAll(request.calls, position);
    if (!results) return undefined;
    const encoded = encode(answer, { type: 'results', position, results });
    return withReceipts(replyTo(request, session.nonce, encoded, meter), request, position, results);
  }

  private advance(positions: number, body: Buffer, given: Buffer, appWrites: Writes): void {
    // Each part marks its own end, so different histories never give the same bytes.
    const link = new Writer();
    link.latin1(this.digest);
    link.raw(body);
    link.raw(given);
    for (const [key, value] of appWrites) {
      link.uint(key.length);
      link.latin1(key);
      link.uint(value ? value.length + 1 : 0);
      if (value) link.raw(value);
    }
    this.counters.digest = sha256(link.finish());
    this.counters.executed += positions;
  }
}

function receiptGuard(request: Batch, body: Buffer): Digest | undefined {
  return request.calls.some(({ options }) => options?.receipt) ? sha256(body) : undefined;
}

function withReceipts(outcome: Outcome, request: Batch, position: number, results: Result[]): Outcome {
  request.calls.forEach(({ operation, options }, index) => {
    if (!options?.receipt) return;
    const effect = effectOf(at(results, index), position + index);
    if (!earnsReceipt(effect)) return;
    outcome.receipts.push(receiptStatement(request.client, operation, effect));
    outcome.receiptCalls.push(index);
  });
  return outcome;
}
