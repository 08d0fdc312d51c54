// Prime's bounds, and what it asks of the host that embeds it.

import type { RulesHost } from '../base/rules.js';
import type { PrimeTuning } from '../base/tuning.js';
import type { Monitoring } from '../topology/topology.js';
import type { PrimeMessage, Statement } from './messages.js';

/** Nobody holds or acknowledges a request further than this past what it has executed of a stream. */
export const STREAM_WINDOW = 128;
/** We take PO-REQUESTs of one stream up to this size. A correct originator keeps to half of each window. */
export const STREAM_WINDOW_BYTES = 12 * 1024 * 1024;
/** Nothing large is sent again before a link this slow (10 Mbps) would have carried it. */
export const SLOW_LINK_BYTES_PER_MS = 1250;
export const MAX_BACKLOG_BYTES = 16 * 1024 * 1024;
export const MAX_BACKLOG_EVENTS = 16_384;
/** The messages of a participant caught cheating are dropped unread for this long. */
export const SHUN_MS = 5000;

export interface PrimeConfig extends PrimeTuning {
  size: number;
  me: number;
  monitoring: Monitoring;
  /** Nobody votes further than this past what it has executed. */
  windowSlots: number;
  logSlots: number;
  /** A PO-REQUEST takes events until it is this large. */
  requestBytes: number;
}

export interface Block {
  slot: number;
  /** The agreed clock. It never falls. */
  time: number;
  events: { origin: number; data: Buffer }[];
}

export type PrimeNotice =
  | { type: 'view'; view: number; leader: number }
  | { type: 'suspected'; view: number; leader: number; reason: string }
  | { type: 'caught'; culprit: number; evidence: string }
  | { type: 'muted'; culprit: number; forMs: number }
  | { type: 'reconciled' }
  | { type: 'amnesia' }
  | { type: 'rejoined'; incarnation: number };

/** The host must make the journal durable before anything that it was asked to send leaves. */
export interface PrimeHost extends RulesHost {
  send(to: number[], message: PrimeMessage, timely: boolean): void;
  /** The host signs now or later, sends the signed statement to `to`, and feeds it back as an input. */
  sign(to: number[], statement: Statement): void;
  verify(signer: number, encodedStatement: Buffer, proof: Buffer): boolean;
  /** Must depend on the bytes alone. Only events that a correct participant found valid are delivered. */
  validate(event: Buffer): boolean;
  /** Whether a valid event should not be acknowledged yet. Its originator will send it again. */
  isPremature?(event: Buffer): boolean;
  deliver(block: Block): void;
  notify(notice: PrimeNotice): void;
}
