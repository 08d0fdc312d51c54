// A group of journaled Prime participants in virtual time, for tests that script one exact schedule.
// A test decides each message's fate, stops, restarts and wipes participants, and speaks for stopped ones.

import { at } from '../../src/base/at.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import type { Block, PrimeHost, PrimeNotice } from '../../src/prime/config.js';
import { type PrimeMessage, primeMessage, type Statement, statement } from '../../src/prime/messages.js';
import { Prime } from '../../src/prime/prime.js';
import { newState, times } from '../../src/prime/state.js';
import { localPrimeConfig } from '../../src/replica/prime-configs.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { DEFAULT_MONITORING } from '../../src/topology/topology.js';
import { DEFAULT_RETENTION } from '../../src/transfer/retention.js';

export interface Letter {
  from: number;
  to: number;
  message: PrimeMessage;
  timely: boolean;
}

/** Milliseconds on the way, or lost, or held until `release`. */
export type Fate = number | 'lost' | 'held';

interface Seat {
  disk: MemoryDisk;
  running?: { prime: Prime; writes: Overlay; signed: PrimeMessage[]; wakeAt: number };
  blocks: Block[];
  notices: PrimeNotice[];
}

/** A message's type, or for a signed one its statement's. */
export function kindOf({ message }: Letter): string {
  return message.type === 'signed' ? message.statement.type : message.type;
}

function proofOf(signer: number, encoded: Buffer): Buffer {
  return Buffer.from(sha256(Buffer.concat([Buffer.of(signer), encoded])), 'latin1');
}

export function signedBy<S extends Statement>(signer: number, body: S) {
  return {
    type: 'signed' as const,
    signer,
    statement: body,
    proof: proofOf(signer, encode(statement, body)),
  };
}

export class Group {
  now = 0;
  fate: (letter: Letter) => Fate = () => 1;
  private readonly seats: Seat[];
  private inFlight: (Letter & { dueAt: number })[] = [];
  private held: Letter[] = [];
  private starts = 0;

  constructor(
    readonly size = 4,
    private readonly retention = DEFAULT_RETENTION,
  ) {
    this.seats = times(size, () => ({ disk: new MemoryDisk(), blocks: [], notices: [] }));
    for (let me = 0; me < size; me++) this.start(me);
  }

  prime(index: number): Prime {
    return this.running(index).prime;
  }

  executed(index: number): string[] {
    return at(this.seats, index).blocks.flatMap(({ events }) => events.map(({ data }) => data.toString()));
  }

  notices(index: number): PrimeNotice[] {
    return at(this.seats, index).notices;
  }

  submit(index: number, event: string): void {
    const running = this.running(index);
    running.prime.submit(Buffer.from(event));
    running.wakeAt = this.now;
  }

  /** Starts a participant from what its disk holds. */
  start(me: number): void {
    const seat = at(this.seats, me);
    const signed: PrimeMessage[] = [];
    const host: PrimeHost = {
      send: (to, message, timely) => this.send(me, to, message, timely),
      sign: (to, body) => {
        const message = signedBy(me, body);
        this.send(me, to, message);
        signed.push(message);
      },
      verify: (signer, encoded, proof) => proofOf(signer, encoded).equals(proof),
      validate: () => true,
      deliver: (block) => seat.blocks.push(block),
      notify: (notice) => seat.notices.push(notice),
    };
    const config = localPrimeConfig(this.size, me, DEFAULT_MONITORING, this.retention);
    const state = newState(this.size, 'joining', sha256(Buffer.from(`start ${this.starts++}`)), this.now);
    const writes = new Overlay(seat.disk);
    seat.running = { prime: Prime.journaled(config, host, writes, state), writes, signed, wakeAt: this.now };
  }

  stop(index: number): void {
    at(this.seats, index).running = undefined;
  }

  /** Starts a participant again with an empty disk. */
  wipe(index: number): void {
    this.seats[index] = { disk: new MemoryDisk(), blocks: [], notices: [] };
    this.start(index);
  }

  /** Every message crosses the codec, so one that cannot be encoded throws. */
  send(from: number, recipients: number[], sent: PrimeMessage, timely = true): void {
    const encoded = encode(primeMessage, sent);
    for (const to of recipients) {
      const letter = { from, to, message: decode(primeMessage, encoded), timely };
      const fate = this.fate(letter);
      if (fate === 'held') this.held.push(letter);
      else if (fate !== 'lost') this.inFlight.push({ ...letter, dueAt: this.now + fate });
    }
  }

  release(): void {
    for (const letter of this.held.splice(0)) this.inFlight.push({ ...letter, dueAt: this.now });
  }

  /** Runs for a while, calling `eachMs` before every millisecond. */
  run(ms: number, eachMs?: () => void): void {
    for (let left = ms; left > 0; left--) {
      eachMs?.();
      this.step();
    }
  }

  /** Says whether the condition came to hold in time. */
  runUntil(condition: () => boolean, limitMs: number): boolean {
    for (let left = limitMs; left > 0 && !condition(); left--) this.step();
    return condition();
  }

  private running(index: number): NonNullable<Seat['running']> {
    const { running } = at(this.seats, index);
    if (!running) throw new Error(`Participant ${index} is stopped`);
    return running;
  }

  private step(): void {
    const now = ++this.now;
    const due = this.inFlight.filter(({ dueAt }) => dueAt <= now);
    this.inFlight = this.inFlight.filter(({ dueAt }) => dueAt > now);
    this.seats.forEach(({ running, disk }, me) => {
      const arrived = due.filter(({ to }) => to === me);
      if (!running || (arrived.length === 0 && now < Math.floor(running.wakeAt))) return;
      const { prime, signed, writes } = running;
      for (const { from, message } of arrived) prime.receive(from, message, now);
      do {
        for (const message of signed.splice(0)) prime.receive(me, message, now);
        running.wakeAt = prime.flush(now);
      } while (signed.length > 0);
      disk.commit(writes.take());
    });
  }
}
