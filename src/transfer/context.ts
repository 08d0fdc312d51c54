// What the two ends of a state transfer work with.

import type { RulesHost } from '../base/rules.js';
import type { Digest } from '../crypto/hash.js';
import type { Areas, AreasState } from './areas.js';
import type { TransferMessage } from './messages.js';

export interface TransferConfig {
  peers: number[];
  /** How many peers must agree on a chunk: one more than may lie. */
  vouchers: number;
  chunkBytes: number;
  /** How long to wait for an answer before asking again. */
  retryMs: number;
  /** The least time between two chunks for one peer, and the rate at which a peer is answered at all. */
  chunkGapMs: number;
  bytesPerMs: number;
}

export type TransferNotice =
  | { type: 'transfer'; stage: 'started' | 'finished'; position: number }
  | { type: 'caught'; culprit: number; evidence: string };

export interface TransferHost extends RulesHost {
  /** How far execution has come. Equal positions must mean equal states. */
  position(): number;
  /** Whether the log that we need next is gone everywhere. */
  needsSnapshot(): boolean;
  isCatchingUp(): boolean;
  /** Writes everything about the current position into the live area. */
  save(): void;
  /** The live area has been replaced: start again from what it holds. */
  restore(): void;
  send(to: number[], message: TransferMessage): void;
  notify(notice: TransferNotice): void;
}

/** What we keep for one peer that is fetching from us. */
export interface Pin {
  target: number;
  /** The position to pin once we reach it; after that, the position pinned. */
  position: number;
  stage: 'waiting' | 'pinned' | 'log-only';
  snapshot?: number;
  createdAt: number;
  touchedAt: number;
  read?: { from: string; whole: boolean };
  servedAt: number;
  /** How long the chunks that we have served took to pay for. A large state needs that much more time. */
  paidMs?: number;
}

export interface Search {
  stage: 'searching';
  /** 0 while we only ask where peers are. */
  target: number;
  offers: Map<number, { position: number; pinned: number }>;
  /** Where peers were when we last asked, from which their speed is judged. */
  previous: number;
  /** How many times we have asked again: while peers moved towards the target, and since they passed it. */
  retries: number;
  overdue: number;
}

export interface Download {
  stage: 'downloading';
  position: number;
  area: number;
  from: string;
  /** Peers that have yet to fail us, in the order in which they take turns to send. */
  sources: number[];
  digests: Map<number, Digest>;
  data?: { sender: number; bytes: Buffer };
  failures: number;
}

export interface TransferState {
  areas: AreasState;
  pins: Map<number, Pin>;
  fetch?: Search | Download | { stage: 'replaying' };
  /** Attempts that have failed in a row. Each makes the next aim further ahead, and wait longer. */
  failures: number;
  askedAt: number;
  /** By peer: our answers to that peer are paid for up to this time. */
  paidUntil?: Map<number, number>;
}

export interface Context {
  readonly config: TransferConfig;
  readonly host: TransferHost;
  readonly state: TransferState;
  readonly areas: Areas;
  now: number;
}

/** A time in the future counts as long past, because a restart can set the clock back. */
export function hasElapsed({ now }: Context, since: number, ms: number): boolean {
  return now >= since + ms || now < since;
}
