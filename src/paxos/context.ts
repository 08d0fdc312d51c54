// All that a site remembers for Paxos, as plain data, and what its sub-protocols work with.
// Values and batches are large, so they stay in the store.

import { at } from '../base/at.js';
import { type Quorum, quorumOf } from '../base/quorum.js';
import { LONG_AGO, NEVER } from '../base/time.js';
import { type Digest, ZERO_DIGEST } from '../crypto/hash.js';
import { numberKey, type Store } from '../store/store.js';
import type { Body, BodyOf, PaxosMessage } from './messages.js';

export interface PaxosConfig {
  size: number;
  me: number;
  /** A leader proposes no further than this past what it has executed. */
  windowSlots: number;
  logSlots: number;
}

export type PaxosNotice =
  | { type: 'view'; view: number; leader: number }
  | { type: 'suspected'; view: number; leader: number; reason: string }
  | { type: 'rejoined'; incarnation: number };

export interface PaxosHost {
  send(to: number[], message: PaxosMessage, timely: boolean): void;
  /** Called once for each position of the frontier. One entry can be delivered twice. */
  deliver(entries: Buffer[], clusterTime: number): void;
  notify(notice: PaxosNotice): void;
}

/** How far execution has come. It is the same at every site with the same `slot`. */
export interface Frontier {
  slot: number;
  time: number;
  /** The frontier just after the last rejoin. No promise made before it counts. */
  epoch: number;
  members: { incarnation: number; nonce: Digest }[];
}

export interface Slot {
  /** The view in which the stored value was proposed, if we have a value. */
  view?: number;
  bytes: number;
  /** Who has accepted in the current view. An accept may overtake its proposal. */
  voters: Set<number>;
  chosen: boolean;
}

export interface Leadership {
  /** Undefined until the prepare phase is over. */
  nextSlot?: number;
  /** Up to here, the prepare phase decides what must be proposed. */
  recoveredThrough: number;
  promises: Map<number, { executed: number; accepted: BodyOf<'promise'>['accepted'] }>;
  hasPrepared: boolean;
  /** Batches to propose, by the site that sent them. */
  queues: Map<Digest, Buffer>[];
  /** Batches in slots that are still open. */
  proposed: Set<Digest>;
}

export interface PaxosState {
  isMember: boolean;
  nonce: Digest;
  /** Being in a view is the promise to accept nothing from an earlier one. */
  view: number;
  frontier: Frontier;
  slots: Map<number, Slot>;
  logStart: number;
  logBytes: number;
  clockOffset: number;
  leadership?: Leadership;

  backlog: Buffer[];
  /** Our batches that are not yet executed, oldest first. */
  pending: Map<Digest, { bytes: number; createdAt: number; sentAt: number }>;
  /** The size of the backlog and the pending batches together. */
  pendingBytes: number;
  /** When a batch of ours was last executed, and when the newest executed batch had been sent. */
  served: { at: number; sentAt: number };
  latencyMs: number;

  /** Since when we have had work and seen no progress. */
  waitingSince: number;
  /** How often the timeout has doubled, and when it last changed. */
  failedViews: number;
  timeoutChangedAt: number;
  /** The values that we last sent with a promise are still on their way until this time. */
  recoveredUntil: number;
  hasDoubted: boolean;
  suspects: boolean;
  peers: { executed: number; logStart: number; suspectsUntil: number }[];
  repair: { at: number; slot: number; stalls: number };
  /** When we last told every site how far we had come, and how far that was. */
  announced: { at: number; slot: number };
}

export function newState(size: number, isMember: boolean, nonce: Digest, now: number): PaxosState {
  const members = Array.from({ length: size }, () => ({ incarnation: 0, nonce: ZERO_DIGEST }));
  return {
    isMember,
    nonce,
    view: 0,
    frontier: { slot: 0, time: 0, epoch: 0, members },
    slots: new Map(),
    logStart: 0,
    logBytes: 0,
    clockOffset: -now,
    backlog: [],
    pending: new Map(),
    pendingBytes: 0,
    served: { at: now, sentAt: 0 },
    latencyMs: 0,
    waitingSince: NEVER,
    failedViews: 0,
    timeoutChangedAt: now,
    recoveredUntil: 0,
    hasDoubted: false,
    suspects: false,
    peers: members.map(() => ({ executed: 0, logStart: 0, suspectsUntil: 0 })),
    repair: { at: NEVER, slot: 0, stalls: 0 },
    announced: { at: LONG_AGO, slot: 0 },
  };
}

export class Context {
  readonly me: number;
  readonly quorum: Quorum;
  readonly others: number[];
  now = 0;

  constructor(
    readonly config: PaxosConfig,
    readonly host: PaxosHost,
    readonly store: Store,
    readonly state: PaxosState,
  ) {
    this.me = config.me;
    this.quorum = quorumOf(config.size);
    this.others = state.peers.map((_, site) => site).filter((site) => site !== config.me);
  }

  get leader(): number {
    return this.state.view % this.config.size;
  }

  peer(site: number): PaxosState['peers'][number] {
    return at(this.state.peers, site);
  }

  send(to: number[], body: Body): void {
    const { view, frontier } = this.state;
    const isBulk = 'value' in body || 'batch' in body;
    if (to.length > 0) this.host.send(to, { view, executed: frontier.slot, body }, !isBulk);
  }

  value(slot: number): Buffer {
    return this.read(valueKey(slot));
  }

  batch(id: Digest): Buffer {
    return this.read(batchKey(id));
  }

  private read(key: string): Buffer {
    const stored = this.store.get(key);
    if (!stored) throw new Error(`Paxos has lost a record of kind "${key[0]}"`);
    return stored;
  }
}

export function valueKey(slot: number): string {
  return `v${numberKey(slot)}`;
}

export function batchKey(id: Digest): string {
  return `b${id}`;
}
