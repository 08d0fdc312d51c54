// One real participant in Prime, number 2. The test speaks for all the others, and reads what it says back.
// Its host syncs only when it is asked to, so a restart loses whatever the participant did not insist on.

import { LATEST_RULES } from '../../src/base/rules.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { primeMessage } from '../../src/prime/messages.js';
import { Prime } from '../../src/prime/prime.js';
import { newState } from '../../src/prime/state.js';
import { localPrimeConfig } from '../../src/replica/prime-configs.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { DEFAULT_MONITORING } from '../../src/topology/topology.js';
import {
  ack,
  cutAt,
  decided,
  digestOf,
  election,
  listOf,
  nonceOf,
  OTHERS,
  replay,
  report,
  request,
  signedBy,
} from './words.js';

export const ME = 2;
export const WINDOW = 4;

export class LoneParticipant {
  now = 0;
  prime: Prime;
  readonly blocks = [];
  readonly notices = [];
  /** How many signatures, and how many events, it has checked. */
  readonly checks = { signatures: 0, events: 0 };
  readonly disk = new MemoryDisk();
  private writes = new Overlay(this.disk);
  private sent = [];
  private signed = [];
  private wakeAt = 0;
  private starts = 0;

  constructor(
    private readonly standing = 'member',
    private readonly settings = {},
  ) {
    this.restart();
    this.wait(10).forget();
  }

  /** Whom it has accused. */
  get caught(): number[] {
    return this.noticed('caught').map(({ culprit }) => culprit);
  }

  get executed(): string[] {
    return this.blocks.flatMap(({ events }) => events.map(({ data }) => data.toString()));
  }

  get slot(): number {
    return this.prime.state.frontier.slot;
  }

  noticed(type: string) {
    return this.notices.filter((notice) => notice.type === type);
  }

  /** The messages or statements of one type that it has sent, since it started or we last forgot them. */
  said(type: string) {
    return this.sent.filter((each) => each.type === type);
  }

  forget(): this {
    this.sent = [];
    return this;
  }

  /** Takes these messages in one turn, in no time at all. */
  hear(from: number, ...messages): this {
    for (const message of messages)
      this.prime.receive(from, decode(primeMessage, encode(primeMessage, message)), this.now);
    return this.turn();
  }

  hearEach(senders: number[], messageOf): this {
    for (const sender of senders) this.hear(sender, messageOf(sender));
    return this;
  }

  submit(event: string | Buffer): this {
    this.prime.submit(Buffer.from(event));
    return this.turn();
  }

  wait(ms: number): this {
    for (const end = this.now + ms; this.now < end; this.turn())
      this.now = Math.min(end, Math.max(this.now + 1, Math.ceil(this.wakeAt)));
    return this;
  }

  sync(): this {
    this.disk.commit(this.writes.take());
    return this;
  }

  /** As after a power cut. The clock starts again too. */
  restart(): this {
    const retention = { checkpointBlocks: 1, windowSlots: WINDOW, chunkBytes: 1024 };
    const { size = 4, ...settings } = this.settings;
    const config = { ...localPrimeConfig(size, ME, DEFAULT_MONITORING, retention), ...settings };
    const state = newState(size, this.standing, nonceOf(`start ${this.starts++}`), 0);
    this.now = 0;
    this.writes = new Overlay(this.disk);
    this.forget();
    this.prime = Prime.journaled(config, this.host(), this.writes, state);
    return this.turn();
  }

  // Steps that many scripts share, in a group of four.

  certify(origin: number, sent): this {
    return this.hear(origin, sent).hearEach(OTHERS, () => ack(origin, sent));
  }

  /** Executes more slots, which hold nothing. */
  skip(count: number): this {
    for (let left = count; left > 0; left--) this.hear(0, decided(this.slot + 1));
    return this;
  }

  /** Executes participant 0's next request in the next slot. */
  order(events, rejoins = [], time = 0): this {
    const eligible = [...this.prime.state.frontier.eligible];
    this.certify(0, request(++eligible[0], events, rejoins));
    return this.hear(0, decided(this.slot + 1, cutAt(time, eligible)));
  }

  /** Completes the reliable broadcast of these reports, by origin. */
  deliver(reports): this {
    const view = this.prime.state.view.number;
    for (const [key, contents] of Object.entries(reports)) {
      const origin = Number(key);
      const { incarnation } = contents;
      this.hear(origin, { type: 'report', view, origin, report: contents });
      this.hearEach(OTHERS, () => ({ type: 'ready', view, origin, incarnation, digest: digestOf(contents) }));
    }
    return this;
  }

  /** Goes through a view change in which nothing was prepared. It leads view 2. */
  install(view: number): this {
    const reports = { 0: report([], this.slot), 1: report([], this.slot), 3: report([], this.slot) };
    this.hear(0, election(view)).deliver(reports);
    return this.hear(0, replay(view, listOf(reports, this.slot + 1)));
  }

  private turn(): this {
    do {
      for (const message of this.signed.splice(0)) this.prime.receive(ME, message, this.now);
      this.wakeAt = this.prime.flush(this.now);
    } while (this.signed.length > 0);
    return this.prime.takeNeedsSync() ? this.sync() : this;
  }

  private host() {
    const send = (to: number[], message) =>
      this.sent.push({ to, signer: message.signer, ...(message.statement ?? message) });
    return {
      rules: () => this.settings.rules ?? LATEST_RULES,
      send,
      sign: (to: number[], statement) => {
        const message = signedBy(ME, statement);
        this.signed.push(message);
        send(to, message);
      },
      verify: (signer: number, encoded: Buffer, proof: Buffer) => {
        this.checks.signatures++;
        return sha256(Buffer.concat([Buffer.of(signer), encoded])) === proof.toString('latin1');
      },
      validate: (event: Buffer) => ++this.checks.events > 0 && event.toString('latin1', 0, 6) !== 'forged',
      deliver: (block) => this.blocks.push(block),
      notify: (notice) => this.notices.push(notice),
    };
  }
}

/** How many signatures it checks on hearing a message. */
export function costOf(lone: LoneParticipant, from: number, message): number {
  const before = lone.checks.signatures;
  return lone.hear(from, message).checks.signatures - before;
}
