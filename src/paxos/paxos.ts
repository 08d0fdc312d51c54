// One site's part in wide-area Paxos. It runs inside the logical machine, on the site's agreed clock,
// so whatever it sends has already been made durable by the site's own ordering.
import type { Store } from '../store/store.js';
import { Context, type Frontier, type PaxosConfig, type PaxosHost, type PaxosState } from './context.js';
import { executeChosen, installFrontier, trimLog } from './execution.js';
import { batchBacklog, hasRoom, onForward } from './forwarding.js';
import { enterView, onComplaint, sendStatus, takeOffice, watchLeader } from './leader-election.js';
import type { PaxosMessage } from './messages.js';
import { onAccept, onPropose, propose } from './ordering.js';
import { advancePrepare, onPrepare, onPromise, onRecovered } from './prepare.js';
import { fetchMore, needsSnapshot, onChosen, onFetch, repair, slotsBehind } from './repair.js';

export class Paxos {
  private readonly context: Context;

  constructor(config: PaxosConfig, host: PaxosHost, store: Store, state: PaxosState) {
    this.context = new Context(config, host, store, state);
  }

  get state(): Readonly<PaxosState> {
    return this.context.state;
  }

  get leader(): number {
    return this.context.leader;
  }

  get hasRoom(): boolean {
    return hasRoom(this.context);
  }

  get slotsBehind(): number {
    return slotsBehind(this.context);
  }

  get needsSnapshot(): boolean {
    return needsSnapshot(this.context);
  }

  submit(entry: Buffer): void {
    const { state } = this.context;
    state.backlog.push(entry);
    state.pendingBytes += entry.length;
  }

  receive(from: number, message: PaxosMessage, now: number): void {
    const { context } = this;
    const { body, view, executed } = message;
    context.now = now;
    this.assumeOffice();
    const peer = context.peer(from);
    // Only a status may lower `executed`, as happens when the sender has lost its disks.
    peer.executed = body.type === 'status' ? executed : Math.max(peer.executed, executed);
    if (view > context.state.view) enterView(context, view);

    if (body.type === 'status') peer.logStart = body.logStart;
    if (body.type === 'fetch') onFetch(context, from, executed);
    else if (body.type === 'chosen') onChosen(context, body);
    else if (body.type === 'forward') onForward(context, from, body.batch);
    else if (view === context.state.view) dispatchInView(context, from, message);
    const isAskingFromBehind = body.type === 'status' && body.asks && executed < context.state.frontier.slot;
    if (view < context.state.view || isAskingFromBehind) sendStatus(context, [from]);
    executeChosen(context);
    if (body.type === 'chosen') fetchMore(context, from, body);
  }

  /** Returns the time by which it must be called again. */
  flush(now: number): number {
    const { context } = this;
    context.now = now;
    this.assumeOffice();
    batchBacklog(context);
    watchLeader(context);
    const repairAt = repair(context);
    const { leadership } = context.state;
    if (leadership && leadership.nextSlot === undefined) advancePrepare(context, leadership);
    if (leadership) propose(context, leadership);
    return Math.min(repairAt, watchLeader(context));
  }

  trimLog(keepAfter: number): void {
    trimLog(this.context, keepAfter);
  }

  /** We have said things that we do not remember, so we stop voting until we have rejoined. */
  stepDown(): void {
    const { state } = this.context;
    state.isMember = false;
    state.leadership = undefined;
  }

  install(frontier: Frontier, now: number): void {
    this.context.now = now;
    installFrontier(this.context, frontier);
  }

  /** The leader of the first view is not elected, so it finds itself in office. */
  private assumeOffice(): void {
    const { context } = this;
    if (context.leader === context.me && context.state.isMember && !context.state.leadership)
      takeOffice(context);
  }
}

function dispatchInView(context: Context, from: number, { body, executed }: PaxosMessage): void {
  switch (body.type) {
    case 'status':
      return onComplaint(context, from, body);
    case 'prepare':
      return onPrepare(context, executed);
    case 'promise':
      return onPromise(context, from, executed, body);
    case 'recovered':
      return onRecovered(context, body);
    case 'propose':
      return onPropose(context, from, body);
    case 'accept':
      return onAccept(context, from, body);
  }
}
