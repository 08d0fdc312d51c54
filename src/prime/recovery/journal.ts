// What Prime keeps in its store: requests, the log of ordered blocks, and everything that it has
// promised. A participant that forgot a summary, acknowledgement or vote would look Byzantine.
import { plain } from '../../codec/plain.js';
import {
  type Codec,
  decode,
  digest,
  encode,
  type Infer,
  list,
  optional,
  struct,
  uint,
} from '../../codec/schema.js';
import { type Digest, sha256 } from '../../crypto/hash.js';
import { afterPrefix, deleteRange, keyNumber, numberKey, type Store } from '../../store/store.js';
import { MAX_SERVERS_PER_SITE } from '../../topology/topology.js';
import { certificate, cut, type PoSummary, proposal, row, type SignedAs, statement } from '../messages.js';
import type { Frontier, Member, PrimeState, Slot, View } from '../state.js';

const KEY = {
  acknowledged: 'a',
  clock: 'c',
  frontier: 'f',
  history: 'h',
  identity: 'i',
  log: 'l',
  members: 'm',
  logStart: 'o',
  slot: 'p',
  request: 'r',
  summary: 's',
  view: 'v',
};

const vector = list(uint, MAX_SERVERS_PER_SITE);
const frontierRecord = struct({ slot: uint, time: uint, eligible: vector, bytes: uint });
const slotRecord = struct({
  view: uint,
  proposal: optional(proposal),
  accepted: optional(cut),
  prepared: optional(certificate),
});
const logRecord = struct({
  certificate,
  /** The frontier before the block. */
  before: frontierRecord,
  /** The frontier's slot after the block, which is further on if the block began a new incarnation. */
  slotAfter: uint,
});
export type LogRecord = Infer<typeof logRecord>;

type Identity = Pick<PrimeState, 'standing' | 'incarnation'>;
type Summary = SignedAs<'summary'>['statement'];

export class Journal {
  /**
   * Set when something is written that must be durable before anything more is sent. What execution writes
   * can wait: a quorum holds the votes and requests from which it would be derived again.
   */
  needsSync = false;

  /** A site checkpoints its whole state, so its journal needs the requests and log alone. */
  constructor(
    private readonly store: Store,
    private readonly keepsPromises: boolean,
  ) {}

  request(origin: number, sequence: number): Buffer | undefined {
    return this.store.get(requestKey(origin, sequence));
  }

  saveRequest(origin: number, sequence: number, payload: Buffer): void {
    this.store.put(requestKey(origin, sequence), payload);
    this.needsSync = true;
  }

  deleteRequest(origin: number, sequence: number): void {
    this.store.delete(requestKey(origin, sequence));
  }

  /** Remembers our PO-ACK when reconciliation replaces the request. Otherwise the held request shows it. */
  saveAcknowledged(origin: number, sequence: number, acknowledged: Digest): void {
    this.promise(positionKey(KEY.acknowledged, origin, sequence), digest, acknowledged);
  }

  acknowledged(origin: number, sequence: number): Digest | undefined {
    return this.read(positionKey(KEY.acknowledged, origin, sequence), digest);
  }

  deleteAcknowledged(origin: number, sequence: number): void {
    if (this.keepsPromises) this.store.delete(positionKey(KEY.acknowledged, origin, sequence));
  }

  *requestsAfter(
    origin: number,
    sequence: number,
  ): Iterable<{ sequence: number; digest: string; bytes: number }> {
    for (const [key, payload] of this.store.range(
      requestKey(origin, sequence + 1),
      requestKey(origin + 1, 0),
    )) {
      yield { sequence: keyNumber(key), digest: sha256(payload), bytes: payload.length };
    }
  }

  block(slot: number): LogRecord | undefined {
    return this.read(KEY.log + numberKey(slot), logRecord);
  }

  saveBlock(record: LogRecord): void {
    this.store.put(KEY.log + numberKey(record.certificate.slot), encode(logRecord, record));
  }

  /** Forgets the blocks and requests that led up to this frontier. */
  trim(through: LogRecord['before']): void {
    const unlimited = Number.POSITIVE_INFINITY;
    deleteRange(this.store, KEY.log, KEY.log + numberKey(through.slot + 1), unlimited);
    through.eligible.forEach((sequence, origin) => {
      deleteRange(this.store, requestKey(origin, 0), requestKey(origin, sequence + 1), unlimited);
    });
  }

  saveLogStart(slot: number): void {
    this.write(KEY.logStart, uint, slot);
  }

  logStart(): number {
    return this.read(KEY.logStart, uint) ?? 0;
  }

  saveFrontier(frontier: Frontier, membersChanged: boolean): void {
    this.write(KEY.frontier, frontierRecord, frontier);
    if (membersChanged) this.promise(KEY.members, plain<Member[]>(), frontier.members);
  }

  frontier(initial: Frontier): Frontier {
    const members = this.read(KEY.members, plain<Member[]>()) ?? initial.members;
    return { ...(this.read(KEY.frontier, frontierRecord) ?? initial), members };
  }

  saveIdentity({ standing, incarnation }: Identity): void {
    this.promise(KEY.identity, plain<Identity>(), { standing, incarnation });
  }

  identity(): Identity | undefined {
    return this.read(KEY.identity, plain<Identity>());
  }

  saveSummary(summary: Summary): void {
    this.promise(KEY.summary, statement, summary);
  }

  summary(): Summary | undefined {
    return this.read(KEY.summary, statement) as Summary | undefined;
  }

  saveClock(reading: number): void {
    this.promise(KEY.clock, uint, reading);
  }

  clock(): number {
    return this.read(KEY.clock, uint) ?? 0;
  }

  saveView(view: View): void {
    this.promise(KEY.view, plain<View>(), view);
  }

  view(): View | undefined {
    return this.read(KEY.view, plain<View>());
  }

  saveSlot(number: number, view: number, { proposal, accepted, prepared }: Slot): void {
    this.promise(KEY.slot + numberKey(number), slotRecord, { view, proposal, accepted, prepared });
  }

  deleteSlot(number: number): void {
    if (this.keepsPromises) this.store.delete(KEY.slot + numberKey(number));
  }

  *slots(): Iterable<[number, Infer<typeof slotRecord>]> {
    for (const [key, value] of this.store.range(KEY.slot, afterPrefix(KEY.slot))) {
      yield [keyNumber(key), decode(slotRecord, value)];
    }
  }

  /** Any summary that a participant signed proves that it has a history. */
  saveHistory(summary: PoSummary): void {
    this.promise(KEY.history + numberKey(summary.signer), row, summary);
  }

  history(participant: number): PoSummary | undefined {
    return this.read(KEY.history + numberKey(participant), row);
  }

  private promise<T>(key: string, codec: Codec<T>, value: T): void {
    this.write(key, codec, value);
    this.needsSync = true;
  }

  private write<T>(key: string, codec: Codec<T>, value: T): void {
    if (this.keepsPromises) this.store.put(key, encode(codec, value));
  }

  private read<T>(key: string, codec: Codec<T>): T | undefined {
    const value = this.store.get(key);
    return value && decode(codec, value);
  }
}

function requestKey(origin: number, sequence: number): string {
  return positionKey(KEY.request, origin, sequence);
}

function positionKey(table: string, origin: number, sequence: number): string {
  return table + String.fromCharCode(origin) + numberKey(sequence);
}
