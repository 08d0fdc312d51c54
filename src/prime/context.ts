// What every sub-protocol works with: the participant's state, its journal, its host and the time.

import { at } from '../base/at.js';
import { type Quorum, quorumOf } from '../base/quorum.js';
import { charge } from '../base/rate-limit.js';
import { followsFirstRules } from '../base/rules.js';
import { LONG_AGO } from '../base/time.js';
import { encode } from '../codec/schema.js';
import { type PrimeConfig, type PrimeHost, SHUN_MS } from './config.js';
import { demandOf } from './cuts.js';
import {
  type Cut,
  type PoSummary,
  type PrimeMessage,
  type Signatures,
  type Signed,
  type Statement,
  statement,
} from './messages.js';
import type { Journal } from './recovery/journal.js';
import type { Peer, PrimeState, Stream } from './state.js';

const MAX_EXCESS_MESSAGES = 120;

/** A summary of ours that only `leader` has been sent. */
export interface HeldSummary {
  summary: PoSummary['statement'];
  leader: number;
  since: number;
  until: number;
}

export class Context {
  readonly me: number;
  readonly quorum: Quorum;
  readonly others: number[];
  now: number;
  /** Set when the view change moves on. The view is then saved once, before anything is sent. */
  viewIsUnsaved = false;
  private latest: { matrix: PoSummary[]; demand: Cut } | undefined;
  /** Sites hold no summary back, so the next three fields need not be checkpointed. */
  heldSummary: HeldSummary | undefined;
  holdsAgainAt = LONG_AGO;
  spokeToAllAt = LONG_AGO;

  constructor(
    readonly config: PrimeConfig,
    readonly host: PrimeHost,
    readonly journal: Journal,
    readonly state: PrimeState,
  ) {
    this.me = config.me;
    this.quorum = quorumOf(config.size);
    this.others = state.peers.map((_, index) => index).filter((index) => index !== config.me);
    this.now = state.seenAt;
  }

  get leader(): number {
    return this.state.view.number % this.config.size;
  }

  /** How long a message now waits for company. */
  get coalesceMs(): number {
    const { minCoalesceMs, maxCoalesceMs } = this.config;
    return Math.min(Math.max(this.state.roundTripMs / 2, minCoalesceMs), maxCoalesceMs);
  }

  get isMember(): boolean {
    return this.state.standing === 'member';
  }

  get followsFirstRules(): boolean {
    return followsFirstRules(this.host);
  }

  /** Each participant's latest PO-SUMMARY, and the cut that a leader with this matrix must reach. */
  get latestMatrix(): { matrix: PoSummary[]; demand: Cut } {
    if (!this.latest) {
      const matrix = this.state.peers.map(({ row }) => row).filter((row) => row !== undefined);
      this.latest = { matrix, demand: demandOf(matrix, this.quorum) };
    }
    return this.latest;
  }

  /** The last slot that we may vote in. */
  get windowEnd(): number {
    return this.state.frontier.slot + this.config.windowSlots;
  }

  /** Our reading of the agreed clock. */
  get reading(): number {
    return Math.max(Math.floor(this.now + this.state.clockOffset), this.state.frontier.time);
  }

  peer(index: number): Peer {
    return at(this.state.peers, index);
  }

  setRow(signer: number, row: PoSummary | undefined): void {
    this.peer(signer).row = row;
    this.latest = undefined;
  }

  incarnationOf(participant: number): number {
    return at(this.state.frontier.members, participant).incarnation;
  }

  stream(origin: number): Stream {
    return at(this.state.streams, origin);
  }

  /** How far a stream has been executed. */
  executedOf(origin: number): number {
    return at(this.state.frontier.eligible, origin);
  }

  wakeBy(time: number): void {
    this.state.wakeAt = Math.min(this.state.wakeAt, time);
  }

  /** Whether a message of this kind may go now: at once after a lull, else when it has waited. */
  mayGo(kind: keyof PrimeState['sentAt'], waitMs = this.coalesceMs): boolean {
    const earliest = this.state.sentAt[kind] + waitMs;
    if (this.now < earliest) {
      this.wakeBy(earliest);
      return false;
    }
    this.state.sentAt[kind] = this.now;
    return true;
  }

  sendTimely(to: number[], message: PrimeMessage): void {
    if (to.length === this.others.length) this.spokeToAllAt = this.now;
    if (to.length > 0) this.host.send(to, message, true);
  }

  sendBulk(to: number[], message: PrimeMessage): void {
    if (to.length > 0) this.host.send(to, message, false);
  }

  /** Has the host sign a statement and send it to everyone. The signed statement comes back to us too. */
  announce(body: Statement): void {
    this.spokeToAllAt = this.now;
    this.host.sign(this.others, body);
  }

  /** Passes on a statement that is already signed. */
  forward(to: number[], { signer, statement, proof }: Signed): void {
    this.sendTimely(to, { type: 'signed', signer, statement, proof });
  }

  isAuthentic(signed: Signed): boolean {
    return this.isSignedBy(encode(statement, signed.statement), signed);
  }

  /** Whether a quorum of distinct participants signed this statement. */
  isCertified(body: Statement, signatures: Signatures): boolean {
    const signers = new Set(signatures.map(({ signer }) => signer));
    if (signers.size !== signatures.length || signers.size < this.quorum.intersecting) return false;
    const encoded = encode(statement, body);
    return signatures.every((signature) => this.isSignedBy(encoded, signature));
  }

  /** Accuses a peer, and ignores it for a while. Call it only for what no correct participant ever does. */
  reportFaulty(culprit: number, evidence: string): void {
    if (culprit === this.me) return;
    this.peer(culprit).shunnedUntil = this.now + SHUN_MS;
    this.host.notify({ type: 'caught', culprit, evidence });
  }

  /**
   * Counts a message that asks for more than a correct peer would. A backlog delivered at once can look the
   * same, so a peer that sends too many is ignored for a while, but not accused.
   */
  chargeExcess(index: number): void {
    const peer = this.peer(index);
    const costMs = this.config.urgentPingMs / 2;
    peer.excessUntil = charge(peer.excessUntil, this.now, costMs);
    if (peer.excessUntil < this.now + MAX_EXCESS_MESSAGES * costMs) return;
    peer.shunnedUntil = this.now + SHUN_MS;
    this.host.notify({ type: 'muted', culprit: index, forMs: SHUN_MS });
  }

  private isSignedBy(encoded: Buffer, { signer, proof }: Signatures[number]): boolean {
    return signer < this.config.size && this.host.verify(signer, encoded, proof);
  }
}
