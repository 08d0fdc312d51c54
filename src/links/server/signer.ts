// One server's part in making its site's threshold signatures. It signs only what its own logical machine has
// produced, so f+1 shares prove that a correct server did. Shares are combined unchecked; only when the
// result fails are their proofs demanded, and the senders distrusted meanwhile. Nothing here is replicated.

import { at } from '../../base/at.js';
import { dropOldest } from '../../base/bounded.js';
import { type Quorum, quorumOf } from '../../base/quorum.js';
import { charge, isSpent } from '../../base/rate-limit.js';
import { SHARE_PATIENCE } from '../../base/tuning.js';
import type { Variant } from '../../codec/schema.js';
import { type Digest, sha256 } from '../../crypto/hash.js';
import type { ServerKeys } from '../../crypto/keyring.js';
import { isOnRota } from '../geometry.js';
import type { SealerMessage } from '../messages.js';

const MAX_OPEN_JOBS = 64;
const MAX_DONE_JOBS = 256;
/** Shares from one seat for seals that our logical machine has yet to produce. */
const MAX_EARLY_SHARES = 64;
const MAX_RETRY_MS = 1000;
/** We give up on a seal after this long, by when the protocols above have sent its letters again. */
const JOB_LIFETIME_MS = 10_000;
/** A seat that owes us a proof is passed over for this long, and twice as long each further time. */
const DISTRUST_MS = 10_000;
const MAX_DISTRUST_MS = 600_000;
/** A proof costs two signatures' worth of time, so one seat can demand only so many. */
const CHALLENGE_GAP_MS = 1000;
const CHALLENGE_BURST = 2;
/** One seat is answered at this rate at most. A correct one asks a few times for each seal. */
const ANSWER_GAP_MS = 5;
const ANSWER_BURST_MS = 1000;

interface Share {
  value: Buffer;
  isProved: boolean;
  /** The share's proof failed. The share is kept, so that its seat can offer no other. */
  isRefuted?: boolean;
}

interface Job {
  id: Digest;
  number: number;
  message: Buffer;
  shares: Map<number, Share>;
  /** Seats whose share was in a combination that failed, and whose proof has not come. */
  challenged: Set<number>;
  hasNewShares: boolean;
  proof?: Buffer;
  signature?: Buffer;
  onSigned?: (signature: Buffer) => void;
  startedAt: number;
  retryAt: number;
}

interface Seat {
  early: Map<Digest, Buffer>;
  distrustedUntil: number;
  offences: number;
  /** The proofs that this seat has demanded of us are paid for up to this time. */
  provedUntil: number;
  /** Two more leaky buckets: for our answers to this seat, and for its proofs that failed our check. */
  answeredUntil: number;
  refutedUntil: number;
}

export interface SignerHost {
  send(seats: number[], message: SealerMessage): void;
  isSignature(message: Buffer, signature: Buffer): boolean;
  caught(seat: number, evidence: string): void;
}

export class ThresholdSigner {
  private readonly open = new Map<Digest, Job>();
  private readonly done = new Map<Digest, Job>();
  private readonly seats: Seat[];
  private readonly others: number[];
  private readonly quorum: Quorum;
  /** Until this time, a server on the rota may be failing us, so we share in every seal. */
  private helpUntil = Number.NEGATIVE_INFINITY;
  /** The round trip within the site, as last measured. */
  roundTripMs = 0;

  constructor(
    private readonly seat: number,
    size: number,
    private readonly keys: ServerKeys,
    private readonly host: SignerHost,
  ) {
    const never = Number.NEGATIVE_INFINITY;
    this.quorum = quorumOf(size);
    this.seats = Array.from({ length: size }, () => ({
      early: new Map(),
      distrustedUntil: never,
      offences: 0,
      provedUntil: never,
      answeredUntil: never,
      refutedUntil: never,
    }));
    this.others = [...this.seats.keys()].filter((other) => other !== seat);
  }

  get openJobs(): number {
    return this.open.size;
  }

  /** Begins to sign a message, unless that is under way. `onSigned` may be called at once. */
  start(number: number, message: Buffer, now: number, onSigned: (signature: Buffer) => void): void {
    const id = sha256(message);
    const signature = this.done.get(id)?.signature;
    if (signature) onSigned(signature);
    if (signature || this.open.has(id)) return;
    const shares = new Map<number, Share>();
    this.seats.forEach(({ early }, seat) => {
      const value = early.get(id);
      if (value) shares.set(seat, { value, isProved: false });
      early.delete(id);
    });
    const retryAt =
      now + Math.min(SHARE_PATIENCE.ms + SHARE_PATIENCE.roundTrips * this.roundTripMs, MAX_RETRY_MS);
    this.open.set(id, {
      id,
      number,
      message,
      shares,
      challenged: new Set(),
      hasNewShares: true,
      onSigned,
      startedAt: now,
      retryAt,
    });
    dropOldest(this.open, MAX_OPEN_JOBS);
  }

  receive(from: number, message: SealerMessage, now: number): void {
    const job = this.open.get(message.seal) ?? this.done.get(message.seal);
    if (!job) {
      const { early } = at(this.seats, from);
      if (message.type === 'share') dropOldest(early.set(message.seal, message.share), MAX_EARLY_SHARES);
    } else if (message.type === 'share') this.onShare(from, job, message, now);
    else if (message.type === 'challenge') this.onChallenge(from, job, now);
    else if (!job.signature && this.host.isSignature(job.message, message.signature))
      this.finish(job, message.signature);
  }

  /** Does the signing that has become possible. Returns when to call again. */
  flush(now: number): number {
    let wakeAt = Number.POSITIVE_INFINITY;
    for (const job of this.open.values()) {
      // Any 2f+1 servers include f+1 correct ones, so the rota has that many.
      const isOurTurn = isOnRota(this.seat, this.quorum.size, job.number, this.quorum.mostlyCorrect);
      if (job.hasNewShares) this.combine(job, now);
      if (job.signature) continue;
      if (now >= job.retryAt) this.retry(job, now);
      else if (!job.shares.has(this.seat) && (isOurTurn || now < this.helpUntil))
        this.sendShare(job, this.others, false);
      // Our own share is combined in the next turn, so that it leaves first.
      wakeAt = Math.min(
        wakeAt,
        job.hasNewShares && job.shares.size >= this.quorum.oneCorrect ? now : job.retryAt,
      );
    }
    return wakeAt;
  }

  private retry(job: Job, now: number): void {
    const waitedMs = now - job.startedAt;
    if (waitedMs > JOB_LIFETIME_MS) {
      this.open.delete(job.id);
      return;
    }
    job.retryAt = now + Math.min(waitedMs, MAX_RETRY_MS);
    job.hasNewShares = true;
    this.sendShare(job, this.others, true);
    const unusable = [...job.shares].filter(([seat, share]) => !this.isUsable(job, seat, share, now));
    const seats = unusable.map(([seat]) => seat);
    if (seats.length > 0) this.host.send(seats, { type: 'challenge', seal: job.id });
  }

  private ownShare(job: Job): Buffer {
    const known = job.shares.get(this.seat)?.value;
    if (known) return known;
    const value = this.keys.signShare(job.message);
    job.shares.set(this.seat, { value, isProved: true });
    job.hasNewShares = true;
    return value;
  }

  private sendShare(job: Job, to: number[], isStuck: boolean, proof?: Buffer): void {
    this.host.send(to, { type: 'share', seal: job.id, share: this.ownShare(job), isStuck, proof });
  }

  private onShare(from: number, job: Job, message: Variant<SealerMessage, 'share'>, now: number): void {
    const { signature } = job;
    const seat = at(this.seats, from);
    if (message.isStuck && this.mayAnswer(seat, now)) {
      if (signature) this.host.send([from], { type: 'signature', seal: job.id, signature });
      else this.sendShare(job, [from], false);
    }

    let share = job.shares.get(from);
    if (!share && !signature) {
      share = { value: message.share, isProved: false };
      job.shares.set(from, share);
      job.hasNewShares = true;
    }
    if (!share || !message.proof || share.isProved || share.isRefuted || this.isUsable(job, from, share, now))
      return;
    if (isSpent(seat.refutedUntil, now, CHALLENGE_BURST * CHALLENGE_GAP_MS)) return;
    if (!this.keys.checkShare(from, job.message, share.value, message.proof)) {
      seat.refutedUntil = charge(seat.refutedUntil, now, CHALLENGE_GAP_MS);
      share.isRefuted = true;
      this.host.caught(from, 'sent a signature share whose proof fails');
      return;
    }
    share.isProved = true;
    job.hasNewShares = true;
    // Only the proof of the share that was in doubt clears a seat.
    if (job.challenged.delete(from)) this.acquit(from);
  }

  private onChallenge(from: number, job: Job, now: number): void {
    const seat = at(this.seats, from);
    if (!this.mayAnswer(seat, now)) return;
    if (!job.proof) {
      if (isSpent(seat.provedUntil, now, CHALLENGE_BURST * CHALLENGE_GAP_MS)) return;
      seat.provedUntil = charge(seat.provedUntil, now, CHALLENGE_GAP_MS);
      job.proof = this.keys.proveShare(job.message, this.ownShare(job));
    }
    this.sendShare(job, [from], false, job.proof);
  }

  private mayAnswer(seat: Seat, now: number): boolean {
    if (isSpent(seat.answeredUntil, now, ANSWER_BURST_MS)) return false;
    seat.answeredUntil = charge(seat.answeredUntil, now, ANSWER_GAP_MS);
    return true;
  }

  private isUsable(job: Job, seat: number, share: Share, now: number): boolean {
    if (share.isRefuted) return false;
    return share.isProved || (!job.challenged.has(seat) && now >= at(this.seats, seat).distrustedUntil);
  }

  private combine(job: Job, now: number): void {
    job.hasNewShares = false;
    for (;;) {
      const usable = [...job.shares].filter(([seat, share]) => this.isUsable(job, seat, share, now));
      if (usable.length < this.quorum.oneCorrect) return;
      usable.sort(([, left], [, right]) => Number(right.isProved) - Number(left.isProved));
      const chosen = usable.slice(0, this.quorum.oneCorrect);
      const signature = this.keys.combineShares(
        job.message,
        new Map(chosen.map(([seat, { value }]) => [seat, value])),
      );
      if (signature) {
        this.finish(job, signature);
        return;
      }
      const suspects = chosen.filter(([, share]) => !share.isProved).map(([seat]) => seat);
      if (suspects.length === 0) throw new Error('Shares that were proved correct make no valid signature');
      this.challenge(job, suspects, now);
    }
  }

  private challenge(job: Job, suspects: number[], now: number): void {
    for (const suspect of suspects) {
      const seat = at(this.seats, suspect);
      seat.distrustedUntil = now + Math.min(DISTRUST_MS * 2 ** seat.offences++, MAX_DISTRUST_MS);
      job.challenged.add(suspect);
    }
    this.helpUntil = now + DISTRUST_MS;
    const [only, ...more] = suspects;
    if (only !== undefined && more.length === 0)
      this.host.caught(only, 'sent a signature share that does not combine');
    else this.host.send(suspects, { type: 'challenge', seal: job.id });
  }

  private acquit(index: number): void {
    const seat = at(this.seats, index);
    seat.distrustedUntil = Number.NEGATIVE_INFINITY;
    seat.offences = Math.max(0, seat.offences - 1);
  }

  private finish(job: Job, signature: Buffer): void {
    const { onSigned } = job;
    job.signature = signature;
    // The callback holds the seal's parts, which may be large.
    job.onSigned = undefined;
    this.open.delete(job.id);
    dropOldest(this.done.set(job.id, job), MAX_DONE_JOBS);
    onSigned?.(signature);
  }
}
