// The client, pure: calls, messages and the time go in; sends, completions and a wake time come out.
// A write that has been sent is only ever sent again as the same signed bytes, so it runs at most once.
//
// The host keeps connections to the servers of `turn.sites`, reports each one that opens, closes or
// cannot be made, and calls `turn` after any input and by `turn.wakeAt`.

import { tryDecode, type Variant } from '../codec/schema.js';
import type { Digest } from '../crypto/hash.js';
import type { ClientKeys } from '../crypto/keyring.js';
import { type Call, isRead, type Result } from '../service/calls.js';
import { type Answer, answer, type ClientMessage, type ServerMessage } from '../service/client-protocol.js';
import { type Effect, earnsReceipt, effectOf, receiptStatement } from '../service/receipt-statement.js';
import {
  FIRST_LOCAL_NUMBER,
  NONCE_BYTES,
  type Request,
  SESSION_WINDOW,
  signRequest,
} from '../service/request.js';
import type { Topology } from '../topology/topology.js';
import { type PendingCall, sizeOf } from './backlog.js';
import { type ErrorCode, RedoubtError } from './errors.js';
import { Flight } from './flight.js';
import { History } from './history.js';
import { Reach, sitesNeeded } from './reach.js';
import { ReceiptCalls } from './receipt-calls.js';
import { RequestPipeline } from './request-pipeline.js';
import { Router } from './router.js';
import type { SealCollector, SiteSeal } from './seal-collector.js';
import { Watches, type WatchUpdate } from './watches.js';

/** How soon local reads are tried again at a site that is behind the client's writes. */
const BEHIND_RETRY_MS = 25;

export interface CoreOptions {
  topology: Topology;
  keys: ClientKeys;
  site: number;
  /** Fresh randomness, which tells this client from every other that has had its key. */
  nonce: Digest;
  /** For each call. */
  timeoutMs: number;
  /** Under wide-area Prime: believe its own site alone. */
  trustOwnSite?: boolean;
}

/** `revision` is the call's position in the order; for a local read, how far its site had executed. */
export interface Success extends Effect {
  id: number;
  /** Empty unless the call asked for a receipt. */
  seals: SiteSeal[];
}

/** `result` is never an error, `deferred` or `repeated`: refusals come as `error`. */
export type Completion = Success | { id: number; error: RedoubtError };

export interface ClientTurn {
  sends: { server: number; message: ClientMessage }[];
  completions: Completion[];
  watchUpdates: WatchUpdate[];
  /** The sites to be connected to. The array is the same object until it changes. */
  sites: readonly number[];
  /** Infinity if there is nothing to wait for. */
  wakeAt: number;
}

const NO_SEALS: SiteSeal[] = [];
/** The client's own call, which finds out where the cluster stands. */
const PROBE: Call = { operation: { type: 'mark' }, options: undefined };
const SESSION_LOST =
  "This client's session is gone: it made way for newer ones with its key, or the cluster's data was removed " +
  'or restored. The write may or may not have taken effect.';

export class ClientCore {
  readonly reach: Reach;
  private readonly nonce: string;
  private readonly ordered: RequestPipeline;
  private readonly local: RequestPipeline;
  private readonly watches: Watches;
  private readonly receipts: ReceiptCalls;
  private readonly history = new History();
  /** 0 while none is open. */
  private session = 0;
  private readonly evictionWitnesses = new Set<number>();
  /** The last request with a mark. None follows until it is answered, so a new watch misses no later write. */
  private fence = -1;
  private seenPosition = 0;
  private isLocalBehind = false;
  private nextId = 1;
  private sends: ClientTurn['sends'] = [];
  private completions: Completion[] = [];

  constructor(private readonly options: CoreOptions) {
    const { topology, site, nonce } = options;
    const spread = nonce.charCodeAt(0) * 256 + nonce.charCodeAt(1);
    this.nonce = nonce.slice(0, NONCE_BYTES);
    this.reach = new Reach(topology, site, options.trustOwnSite ?? false);
    this.ordered = new RequestPipeline(new Router(topology, this.reach, spread, false), 0, this.reach);
    this.local = new RequestPipeline(new Router(topology, this.reach, spread, true), FIRST_LOCAL_NUMBER);
    this.watches = new Watches(this.reach, this.send, this.history);
    this.receipts = new ReceiptCalls(options.keys, sitesNeeded(topology));
  }

  connected(server: number): void {
    this.listen(server);
    this.watches.askAgain(server);
    this.connectionChanged(server, true);
  }

  /** The connection closed, or could not be made. */
  disconnected(server: number): void {
    this.connectionChanged(server, false);
  }

  /** Returns the id that its completion will carry. Throws TOO_LARGE or BUSY. Only reads can be `local`. */
  submit(call: Call, now: number, local = false): number {
    const id = this.nextId++;
    const pipeline = local && isRead(call.operation) ? this.local : this.ordered;
    const backlog = call.options?.receipt ? this.receipts.held : pipeline.backlog;
    backlog.add({ id, call, bytes: sizeOf(call), deadline: now + this.options.timeoutMs });
    return id;
  }

  /** Returns the id that its updates will carry. To watch from the present, submit a `mark` first. */
  watch(prefix: string, fromRevision: number): number {
    const id = this.nextId++;
    this.watches.add(id, prefix, fromRevision);
    return id;
  }

  /** A paused watch asks for nothing and delivers nothing. */
  pauseWatch(id: number, paused: boolean): void {
    this.watches.setPaused(id, paused);
  }

  /** The last revision that a live watch's updates have covered. */
  watchProgress(id: number): number | undefined {
    return this.watches.progress(id);
  }

  unwatch(id: number): void {
    this.watches.remove(id);
  }

  receive(server: number, message: ServerMessage, now: number): void {
    switch (message.type) {
      case 'replies':
        for (const reply of message.replies) this.hearAnswer(server, reply.number, reply.answer, now);
        break;
      case 'busy': {
        const pipeline = this.pipelineOf(message.number);
        const flight = pipeline.flights.get(message.number);
        if (flight) pipeline.busy(server, flight, now);
        break;
      }
      case 'evicted':
        this.hearEviction(server, message.session);
        break;
      case 'receipt':
        this.hearSeal(server, message, now);
        break;
      case 'page':
      case 'trimmed':
      case 'admission':
        this.watches.receive(server, message);
        break;
    }
  }

  turn(now: number): ClientTurn {
    for (const pending of this.ordered.expire(now)) this.timeOut(pending);
    for (const pending of this.local.expire(now)) this.timeOut(pending);
    const { held } = this.receipts;
    if (held.deadline <= now) for (const pending of held.expire(now)) this.timeOut(pending);
    if (!held.isEmpty) this.ordered.backlog.putBack(this.receipts.release());
    if (this.history.isInDoubt) this.probe(now);
    if (now >= this.ordered.cutsAt) this.cutOrdered(now);
    if (now >= this.local.cutsAt) this.cutLocal(now);
    const watchUpdates = this.watches.turn(now);
    const wakeAt = Math.min(
      this.ordered.dispatch(now, this.send),
      this.local.dispatch(now, this.send),
      this.watches.wakeAt,
      held.deadline,
    );
    const { sends, completions } = this;
    this.sends = [];
    this.completions = [];
    return { sends, completions, watchUpdates, sites: this.reach.sites, wakeAt };
  }

  private readonly send = (server: number, message: ClientMessage): void => {
    this.sends.push({ server, message });
  };

  private listen(server: number): void {
    this.send(server, { type: 'listen', nonce: this.nonce, session: this.session });
  }

  private pipelineOf(number: number): RequestPipeline {
    return number >= FIRST_LOCAL_NUMBER ? this.local : this.ordered;
  }

  private connectionChanged(server: number, isConnected: boolean): void {
    const wasConnected = this.reach.connected.has(server);
    this.reach.setConnected(server, isConnected);
    if (!isConnected && !wasConnected) return;
    if (!isConnected && !this.reach.vouches(this.reach.connected)) {
      this.history.lostTouch();
      this.watches.recheck();
    }
    this.ordered.connectionChanged(server);
    this.local.connectionChanged(server);
  }

  /** Watches and local reads would wait in silence for a position that the cluster has lost. */
  private probe(now: number): void {
    const { history, reach, ordered } = this;
    if (history.probe !== undefined || !(this.isLocalBehind || this.watches.size > 0)) return;
    if (!reach.vouches(reach.connected)) return;
    history.probe = this.nextId++;
    const deadline = now + this.options.timeoutMs;
    ordered.backlog.putBack([{ id: history.probe, call: PROBE, bytes: sizeOf(PROBE), deadline }]);
  }

  private forgetHistory(): void {
    this.watches.endAll();
    for (const flight of this.local.flights.values()) {
      this.local.backlog.putBack(flight.calls.filter((pending) => pending !== undefined));
    }
    this.local.flights.clear();
  }

  private cutOrdered(now: number): void {
    const { ordered, nonce, session } = this;
    const { client } = this.options.keys;
    if (session === 0 && !ordered.backlog.isEmpty && ordered.flights.size === 0) {
      this.launch(
        { type: 'open', client, nonce, number: ordered.nextNumber++, seen: this.seenPosition },
        [],
        now,
      );
    }
    while (session !== 0 && !ordered.backlog.isEmpty && ordered.nextNumber - ordered.floor < SESSION_WINDOW) {
      if (ordered.flights.has(this.fence)) break;
      const { floor } = ordered;
      const pending = ordered.backlog.cut();
      const calls = pending.map(({ call }) => call);
      if (calls.some((call) => call.operation.type === 'mark' && call !== PROBE))
        this.fence = ordered.nextNumber;
      this.history.made(ordered.nextNumber, floor);
      this.launch(
        { type: 'batch', client, session, number: ordered.nextNumber++, floor, calls },
        pending,
        now,
      );
    }
  }

  private cutLocal(now: number): void {
    const { local, nonce } = this;
    const { client } = this.options.keys;
    while (!local.backlog.isEmpty && local.flights.size < SESSION_WINDOW) {
      const pending = local.backlog.cut();
      const calls = pending.map(({ call }) => call);
      const after = this.history.lastWrite;
      this.launch({ type: 'local', client, nonce, number: local.nextNumber++, after, calls }, pending, now);
    }
  }

  private launch(request: Request, pending: PendingCall[], now: number): void {
    const flight = new Flight(
      request.type,
      request.number,
      signRequest(this.options.keys, request),
      pending,
      now,
    );
    this.pipelineOf(request.number).launch(flight);
  }

  private hearAnswer(server: number, number: number, encoded: Buffer, now: number): void {
    const pipeline = this.pipelineOf(number);
    const flight = pipeline.flights.get(number);
    if (!flight || flight.isAnswered) return;
    const agreeing = flight.hear(server, encoded);
    const given = this.reach.vouches(agreeing, pipeline === this.local) && tryDecode(answer, encoded);
    if (!given) return;
    pipeline.router.answered(flight.attempts, now);
    if (flight.attempts.length === 1)
      for (const liar of flight.dissenters(agreeing)) pipeline.router.penalize(liar);
    this.accept(pipeline, flight, given, now);
    if (flight.isSettled) pipeline.flights.delete(number);
  }

  private accept(pipeline: RequestPipeline, flight: Flight, given: Answer, now: number): void {
    switch (given.type) {
      case 'opened':
        this.setSession(given.session);
        break;
      case 'stale':
        this.seenPosition = given.position;
        break;
      case 'behind':
        this.isLocalBehind = true;
        flight.restart(now + BEHIND_RETRY_MS);
        break;
      case 'results':
        flight.isAnswered = true;
        if (pipeline === this.local) this.isLocalBehind = false;
        else {
          if (this.history.wentBack(flight.number, given.position)) this.forgetHistory();
          this.history.saw(given.position + given.results.length - 1);
        }
        this.acceptResults(pipeline, flight, given.position, given.results);
        break;
    }
  }

  private acceptResults(
    pipeline: RequestPipeline,
    flight: Flight,
    position: number,
    results: Result[],
  ): void {
    const deferred: PendingCall[] = [];
    for (const [index, result] of results.entries()) {
      const pending = flight.calls[index];
      if (!pending) continue;
      const { id, call } = pending;
      const effect = effectOf(result, pipeline === this.local ? position : position + index);
      const collector = this.receipts.collectors.get(id);
      if (!isRead(call.operation)) this.history.wrote(effect.revision);
      if (collector && earnsReceipt(effect)) {
        collector.expect(effect, receiptStatement(this.options.keys.client, call.operation, effect));
        this.completeIfSealed(flight, index, id, collector);
        continue;
      }
      flight.settle(index);
      if (effect.result.type === 'deferred') deferred.push(pending);
      else if (call === PROBE) this.history.probed(id, true);
      else if (effect.result.type === 'error') this.fail(id, effect.result.code, effect.result.message);
      else this.completions.push({ id, revision: effect.revision, result: effect.result, seals: NO_SEALS });
    }
    pipeline.backlog.putBack(deferred);
    // Each server has its own share for local reads, and a faulty one can spend its own on replays.
    if (pipeline === this.local && deferred.length > 0) pipeline.router.moveOn(flight.attempts);
  }

  private hearSeal(
    server: number,
    { number, index, proof }: Variant<ServerMessage, 'receipt'>,
    now: number,
  ): void {
    const flight = this.ordered.flights.get(number);
    const pending = flight?.calls[index];
    const collector = pending && this.receipts.collectors.get(pending.id);
    if (!flight || !pending || !collector) return;
    collector.offer(server, { site: this.reach.siteOf(server), proof });
    if (this.completeIfSealed(flight, index, pending.id, collector)) this.ordered.sealCame(number, now);
  }

  private completeIfSealed(flight: Flight, index: number, id: number, collector: SealCollector): boolean {
    const effect = collector.proven();
    if (!effect) return false;
    flight.settle(index);
    this.receipts.collectors.delete(id);
    this.completions.push({ id, ...effect, seals: collector.seals });
    return true;
  }

  private hearEviction(server: number, session: number): void {
    if (session !== this.session || session === 0) return;
    if (!this.reach.vouches(this.evictionWitnesses.add(server))) return;
    for (const flight of this.ordered.flights.values()) {
      const unsettled = flight.calls.filter((pending) => pending !== undefined);
      this.ordered.backlog.putBack(unsettled.filter(({ call }) => isRead(call.operation)));
      for (const { id, call } of unsettled)
        if (!isRead(call.operation)) this.fail(id, 'TIMEOUT', SESSION_LOST);
    }
    this.ordered.flights.clear();
    if (this.history.isInDoubt) this.watches.endUncheckable();
    this.setSession(0);
  }

  private setSession(session: number): void {
    this.session = session;
    this.evictionWitnesses.clear();
    for (const server of this.reach.connected) this.listen(server);
  }

  private timeOut({ id, call, wasSent }: PendingCall): void {
    if (call === PROBE) {
      this.history.probed(id, false);
      return;
    }
    const { topology, timeoutMs } = this.options;
    const reached = `${this.reach.connected.size} of ${topology.servers.length} servers are connected`;
    const fate = wasSent ? ' The write may still take effect.' : ' The write was never sent.';
    const caveat = isRead(call.operation) ? '' : fate;
    const advice = 'See `redoubt status` for the state of the cluster.';
    this.fail(id, 'TIMEOUT', `No answer came within ${timeoutMs} ms (${reached}).${caveat} ${advice}`);
  }

  private fail(id: number, code: ErrorCode, message: string): void {
    this.receipts.collectors.delete(id);
    this.completions.push({ id, error: new RedoubtError(code, message) });
  }
}
