// One participant in Prime: a server within its site, or a site among sites. Messages go in through
// `receive`; `flush` then does whatever has become possible, so that a batch of inputs shares one summary,
// one PRE-PREPARE and one sync.

import { NEVER } from '../base/time.js';
import type { Store } from '../store/store.js';
import { watchExecution } from './backstop.js';
import type { Block, PrimeConfig, PrimeHost } from './config.js';
import { Context } from './context.js';
import { blocksAfter, executeNext, installFrontier } from './execution.js';
import {
  advanceSlots,
  onDecided,
  onPrePrepare,
  onSummaryMatrix,
  onVote,
  propose,
} from './global-ordering.js';
import { settleInconsistencies, withdrawOutdated } from './inconsistency.js';
import { onNewLeader, onNewLeaderProof } from './leader-election.js';
import { trimLog } from './log.js';
import type { PrimeMessage, Signed } from './messages.js';
import { onPoAcks, onPoRequest, originate, sendPoAcks, submit, takeRequest } from './preordering.js';
import { onReconcile } from './reconciliation.js';
import { onFetch } from './recovery/catch-up.js';
import { onHello, onHistory, onRejoin, recognizeRequests, stepDown } from './recovery/incarnations.js';
import { Journal } from './recovery/journal.js';
import { needsSnapshot, onStatus, repair, slotsBehind } from './recovery/repair.js';
import { recover } from './recovery/restart.js';
import { onEchoOrReady, onReport } from './reliable-broadcast.js';
import { acceptableTurnaround, onPong } from './round-trips.js';
import type { Frontier, PrimeState } from './state.js';
import { checkAlarm, onPoSummary, summarize } from './summaries.js';
import { exchangePings, excuseLeader, leaderTurnaround, monitorLeader, onPing } from './suspect-leader.js';
import { releaseSummary, summaryHoldMs } from './tuning/summary-routing.js';
import { longestSummaryWaitMs } from './tuning/summary-wait.js';
import { releaseChecked } from './tuning/validation.js';
import {
  advanceViewChange,
  onEndorsement,
  onReplay,
  onReportList,
  onViewChangeProof,
} from './view-change.js';

export interface Turnaround {
  typicalMs: number;
  worstMs: number;
  /** Undefined until enough round trips have been measured. */
  acceptableTypicalMs: number | undefined;
  acceptableWorstMs: number | undefined;
  roundTripMs: number;
  /** The longest that a correct participant now holds a message back, to coalesce it with others. */
  coalesceMs: number;
  /**
   * The longest that a summary is held back. A summary may also wait for the one before it, or for our next
   * vote.
   */
  summaryWaitMs: number;
}

export class Prime {
  private constructor(private readonly context: Context) {}

  /** For a server: fills in a new state from what the store holds, and keeps its promises there. */
  static journaled(config: PrimeConfig, host: PrimeHost, store: Store, state: PrimeState): Prime {
    const context = new Context(config, host, new Journal(store, true), state);
    recover(context);
    return new Prime(context);
  }

  /** For a site, which checkpoints `state` together with the store. */
  static checkpointed(config: PrimeConfig, host: PrimeHost, store: Store, state: PrimeState): Prime {
    return new Prime(new Context(config, host, new Journal(store, false), state));
  }

  get state(): Readonly<PrimeState> {
    return this.context.state;
  }

  get leader(): number {
    return this.context.leader;
  }

  get isMember(): boolean {
    return this.context.isMember;
  }

  /** Our reading of the agreed clock, as of the last call. */
  get reading(): number {
    return this.context.reading;
  }

  /** Bytes of our own events that are not yet executed. */
  get pendingBytes(): number {
    const { context } = this;
    return context.state.backlogBytes + context.stream(context.me).heldBytes;
  }

  get slotsBehind(): number {
    return slotsBehind(this.context);
  }

  get needsSnapshot(): boolean {
    return needsSnapshot(this.context);
  }

  /** Queues an event to be ordered. False if there is no room. */
  submit(event: Buffer): boolean {
    return submit(this.context, event);
  }

  /** Asks for a block once the agreed clock can reach this time, even if there are no events. */
  setAlarm(time: number): void {
    const { state } = this.context;
    state.alarm = Math.max(Math.ceil(time), state.frontier.time + 1);
  }

  /** `from` is authenticated by the channel. */
  receive(from: number, message: PrimeMessage, now: number): void {
    const { context } = this;
    this.setTime(now);
    const peer = context.peer(from);
    if (now < peer.shunnedUntil) return;
    peer.heardAt = now;
    // Bulk messages have a connection of their own.
    if (message.type !== 'request' && message.type !== 'reconcile') peer.isLost = false;
    dispatch(context, from, message);
  }

  disconnected(peer: number, now: number): void {
    this.setTime(now);
    this.context.peer(peer).isLost = true;
  }

  /** Does whatever the inputs have made possible. Returns the time by which to call again. */
  flush(now: number): number {
    const { context } = this;
    const { state } = context;
    this.setTime(now);
    state.wakeAt = NEVER;
    recognizeRequests(context);
    for (const request of releaseChecked(context)) takeRequest(context, request);
    do {
      advanceViewChange(context);
      advanceSlots(context);
    } while (executeNext(context));
    withdrawOutdated(context);
    originate(context);
    sendPoAcks(context, context.others, state.acksDue.splice(0));
    checkAlarm(context);
    summarize(context);
    propose(context);
    settleInconsistencies(context);
    monitorLeader(context);
    watchExecution(context);
    exchangePings(context);
    repair(context);
    releaseSummary(context);
    if (context.viewIsUnsaved) context.journal.saveView(state.view);
    context.viewIsUnsaved = false;
    return state.wakeAt;
  }

  /** Whether the store must be made durable before what we have sent may leave. Asking clears the flag. */
  takeNeedsSync(): boolean {
    const { journal } = this.context;
    const { needsSync } = journal;
    journal.needsSync = false;
    return needsSync;
  }

  /** The executed blocks after a slot, for a host that rebuilds its state from a checkpoint. */
  blocksAfter(slot: number): Iterable<Block> {
    return blocksAfter(this.context, slot);
  }

  trimLog(pinned: number, checkpointed = NEVER): void {
    trimLog(this.context, pinned, checkpointed);
  }

  /** For a host that has learned by other means that this participant lost its memory. */
  stepDown(): void {
    stepDown(this.context);
  }

  install(frontier: Frontier): void {
    installFrontier(this.context, frontier);
  }

  turnaround(): Turnaround {
    const { context } = this;
    const measured = leaderTurnaround(context);
    const acceptable = acceptableTurnaround(context);
    return {
      typicalMs: measured.typicalUs / 1000,
      worstMs: measured.worstUs / 1000,
      acceptableTypicalMs: acceptable && acceptable.typicalUs / 1000,
      acceptableWorstMs: acceptable && acceptable.worstUs / 1000,
      roundTripMs: context.state.roundTripMs,
      coalesceMs: context.coalesceMs,
      summaryWaitMs: longestSummaryWaitMs(context) + summaryHoldMs(context),
    };
  }

  private setTime(now: number): void {
    const { context } = this;
    context.now = now;
    excuseLeader(context);
    context.state.seenAt = now;
  }
}

function dispatch(context: Context, from: number, message: PrimeMessage): void {
  switch (message.type) {
    case 'signed':
      return dispatchSigned(context, from, message);
    case 'request':
      return onPoRequest(context, from, message);
    case 'acks':
      return onPoAcks(context, from, message);
    case 'reconcile':
      return onReconcile(context, from, message);
    case 'matrix':
      return onSummaryMatrix(context, from, message);
    case 'ping':
      return onPing(context, from, message);
    case 'pong':
      return onPong(context, from, message);
    case 'newLeaderProof':
      return onNewLeaderProof(context, from, message);
    case 'report':
      return onReport(context, from, message);
    case 'echo':
    case 'ready':
      return onEchoOrReady(context, from, message);
    case 'reportList':
      return onReportList(context, from, message);
    case 'viewChangeProof':
      return onViewChangeProof(context, from, message);
    case 'status':
      return onStatus(context, from, message);
    case 'fetch':
      return onFetch(context, from, message);
    case 'decided':
      return onDecided(context, from, message);
    case 'hello':
      return onHello(context, from, message);
    case 'history':
      return onHistory(context, from, message);
    default:
      return message satisfies never;
  }
}

function dispatchSigned(context: Context, from: number, { signer, statement, proof }: Signed): void {
  switch (statement.type) {
    case 'summary':
      return onPoSummary(context, from, { signer, statement, proof });
    case 'proposal':
      return onPrePrepare(context, from, { signer, statement, proof });
    case 'prepare':
    case 'commit':
      return onVote(context, from, { signer, statement, proof });
    case 'newLeader':
      return onNewLeader(context, from, { signer, statement, proof });
    case 'endorsement':
      return onEndorsement(context, from, { signer, statement, proof });
    case 'replay':
      return onReplay(context, from, { signer, statement, proof });
    case 'rejoin':
      return onRejoin(context, from, { signer, statement, proof });
    default:
      return statement satisfies never;
  }
}
