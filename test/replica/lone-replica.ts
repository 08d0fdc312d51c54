// One real server, east-3, in a cluster of four sites. The test speaks for its peers, and reads its turns.

import { LATEST_RULES } from '../../src/base/rules.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { payload, statement } from '../../src/prime/messages.js';
import { event } from '../../src/replica/messages.js';
import { Replica } from '../../src/replica/replica.js';
import { signRequest } from '../../src/service/request.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Sealing } from '../links/sealing.js';
import { ack, cutAt, OTHERS, request } from '../prime/words.js';

export const sealing = new Sealing({ wideArea: 'prime' });
export const { topology, keys } = sealing;
export const RETENTION = { checkpointBlocks: 4, windowSlots: 4, chunkBytes: 4096 };

export function opening(number = 0): Buffer {
  return signRequest(keys.clientKeys(0), { type: 'open', client: 0, nonce: 'nonce', number, seen: 0 });
}

export function localRead(): Buffer {
  const calls = [{ operation: { type: 'get', key: 'key' }, options: undefined }];
  return signRequest(keys.clientKeys(0), {
    type: 'local',
    client: 0,
    nonce: 'nonce',
    number: 1,
    after: 0,
    calls,
  });
}

export function unsigned(signed: Buffer): Buffer {
  return Buffer.concat([signed.subarray(0, -64), Buffer.alloc(64)]);
}

export function signedBy(signer: number, body) {
  return {
    type: 'signed',
    signer,
    statement: body,
    proof: keys.serverKeys(signer).sign(encode(statement, body)),
  };
}

export class LoneReplica {
  now = 0;
  replica: Replica;
  readonly disk = new MemoryDisk();
  readonly notices = [];
  readonly replies = [];
  private sends = [];
  private starts = 0;
  private readonly ordered = [0, 0, 0, 0];

  constructor({ joins = true } = {}) {
    this.restart();
    if (joins) this.join();
  }

  get caught(): string[] {
    return this.noticed('caught').map(({ culprit }) => culprit);
  }

  noticed(type: string) {
    return this.notices.filter((notice) => notice.type === type);
  }

  /** What it has sent of one type, whichever protocol that belongs to. */
  said(type: string) {
    const inner = this.sends.map(({ message }) => message.message?.statement ?? message.message ?? message);
    return inner.filter((each) => each.type === type);
  }

  /** The events that it has asked its site to order. */
  get introduced() {
    return this.said('request').flatMap((each) =>
      decode(payload, each.payload).events.map((data) => decode(event, data)),
    );
  }

  /** As after a power cut. */
  restart(): this {
    const nonce = sha256(Buffer.from(`start ${this.starts++}`));
    const { disk, now } = this;
    this.replica = new Replica({
      topology,
      server: 2,
      keys: keys.serverKeys(2),
      disk,
      nonce,
      now,
      retention: RETENTION,
    });
    this.sends = [];
    return this.wait(0);
  }

  hear(from: number, message): this {
    this.replica.receive(from, message, this.now);
    return this.wait(0);
  }

  hearPrime(from: number, message): this {
    return this.hear(from, { type: 'prime', message });
  }

  join(): this {
    const [{ nonce }] = this.said('hello');
    for (const peer of [0, 1]) this.hearPrime(peer, { type: 'history', nonce, summary: undefined });
    return this;
  }

  /** Has its site order these events, in one block. */
  order(...events): this {
    return this.orderFrom(0, ...events);
  }

  orderFrom(origin: number, ...events): this {
    const sent = request(
      ++this.ordered[origin],
      events.map((each) => encode(event, each)),
    );
    const vote = { view: 0, slot: this.replica.status().slot + 1, cut: cutAt(this.now, [...this.ordered]) };
    const signatures = OTHERS.map((signer) => signedBy(signer, { type: 'commit', ...vote }));
    this.hearPrime(origin, sent);
    for (const peer of OTHERS) this.hearPrime(peer, ack(origin, sent));
    return this.hearPrime(0, { type: 'decided', certificate: { ...vote, signatures } });
  }

  /** Has a block put it under the latest rules, and gives the writer's client connection 1. */
  open(): this {
    this.order({ type: 'rules', rules: LATEST_RULES }).replica.clientOpened(1, 0);
    return this;
  }

  submit(signed: Buffer, connection = 1): this {
    this.replica.clientMessage(connection, { type: 'submit', signed });
    return this.wait(5);
  }

  wait(ms: number): this {
    this.now += ms;
    const { writes, sends, notices, replies } = this.replica.turn(this.now);
    this.disk.commit(writes);
    this.sends.push(...sends);
    this.notices.push(...notices);
    this.replies.push(...replies);
    return this;
  }
}
