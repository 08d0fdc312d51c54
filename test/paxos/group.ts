// A group of Paxos sites in virtual time, whose messages a test can hold, lose and reorder one by one.
// Messages are really encoded, and every execution is checked against what other sites executed there.

import { at } from '../../src/base/at.js';
import { plain } from '../../src/codec/plain.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { type Frontier, newState, type PaxosNotice, type PaxosState } from '../../src/paxos/context.js';
import { type Body, type PaxosMessage, paxosMessage } from '../../src/paxos/messages.js';
import { Paxos } from '../../src/paxos/paxos.js';
import { Overlay } from '../../src/store/overlay.js';

const STEP_MS = 50;
const MAX_DELIVERIES_PER_STEP = 100_000;
const EMPTY = { get: () => undefined, range: () => [] };
const stateCodec = plain<PaxosState>();

export interface Packet {
  from: number;
  to: number;
  type: Body['type'];
  message: PaxosMessage;
}
type Match = (packet: Packet) => boolean;

class Site {
  paxos: Paxos;
  /** The entries executed, repeats included. */
  log: string[] = [];
  isDown = false;
  private store = new Overlay(EMPTY);
  private lives = 0;

  constructor(
    private readonly group: Group,
    readonly index: number,
  ) {
    this.paxos = this.open(this.emptyState(true));
  }

  get state(): Readonly<PaxosState> {
    return this.paxos.state;
  }

  /** Starts again from a checkpoint of this moment. */
  restart(): void {
    this.paxos = this.open(decode(stateCodec, encode(stateCodec, this.state)));
    this.isDown = false;
  }

  /** Loses its disks, and starts again knowing that it has. */
  wipe(): void {
    this.store = new Overlay(EMPTY);
    this.log = [];
    this.paxos = this.open(this.emptyState(false));
    this.isDown = false;
  }

  install(source: Site): void {
    const frontier: Frontier = structuredClone(source.state.frontier);
    this.log = [...source.log];
    this.paxos.install(frontier, this.group.now);
  }

  flush(): void {
    this.paxos.flush(this.group.now);
    this.paxos.trimLog(Number.POSITIVE_INFINITY);
  }

  private emptyState(isMember: boolean): PaxosState {
    const nonce = sha256(Buffer.from(`${this.index} ${this.lives++}`));
    return newState(this.group.size, isMember, nonce, this.group.now);
  }

  private open(state: PaxosState): Paxos {
    const { group, index } = this;
    const config = { size: group.size, me: index, windowSlots: group.windowSlots, logSlots: 0 };
    const host = {
      send(to: number[], message: PaxosMessage): void {
        for (const site of to) group.post(index, site, decode(paxosMessage, encode(paxosMessage, message)));
      },
      deliver: (entries: Buffer[], time: number): void => {
        this.log.push(...entries.map(String));
        group.checkAgreement(index, state.frontier.slot, `${time} ${this.log}`);
      },
      notify: (notice: PaxosNotice) => group.notices.push({ site: index, ...notice }),
    };
    return new Paxos(config, host, this.store, state);
  }
}

export class Group {
  now = 0;
  readonly sites: Site[];
  readonly notices: (PaxosNotice & { site: number })[] = [];
  /** Everything ever sent, whatever became of it. */
  readonly sent: Packet[] = [];
  readonly inFlight: Packet[] = [];
  snapshots = 0;
  private readonly losses = new Set<Match>();
  private readonly executed = new Map<number, string>();

  constructor(
    readonly size: number,
    readonly windowSlots = 4,
  ) {
    this.sites = Array.from({ length: size }, (_, index) => new Site(this, index));
  }

  site(index: number): Site {
    return at(this.sites, index);
  }

  submit(index: number, entry: string): void {
    this.site(index).paxos.submit(Buffer.from(entry));
    this.site(index).flush();
  }

  /** Loses matching messages from now on. Returns what ends that. */
  lose(match: Match): () => void {
    this.losses.add(match);
    return () => this.losses.delete(match);
  }

  isolate(...indexes: number[]): () => void {
    return this.lose(({ from, to }) => indexes.includes(from) !== indexes.includes(to));
  }

  heal(): void {
    this.losses.clear();
  }

  /** Takes messages out of the network, for the test to deliver later or never. */
  take(match: Match = () => true): Packet[] {
    const all = this.inFlight.splice(0);
    this.inFlight.push(...all.filter((packet) => !match(packet)));
    return all.filter(match);
  }

  /** Delivers these now, whatever is being lost. */
  deliver(packets: Packet[]): void {
    for (const { from, to, message } of packets) {
      const site = this.site(to);
      if (site.isDown) continue;
      site.paxos.receive(from, message, this.now);
      site.flush();
    }
  }

  /** Moves the clock and fires the timers, but delivers nothing. */
  tick(ms = STEP_MS): void {
    this.now += ms;
    for (const site of this.sites) {
      if (site.isDown) continue;
      site.flush();
      if (site.paxos.needsSnapshot) this.transferTo(site);
    }
  }

  /** Delivers until the network is empty, in no time at all. */
  drain(): void {
    for (let count = 0; this.inFlight.length > 0; count++) {
      if (count > MAX_DELIVERIES_PER_STEP) throw new Error('The sites never stop talking');
      this.deliver(this.inFlight.splice(0, 1));
    }
  }

  run(ms: number): this {
    const end = this.now + ms;
    this.runUntil(() => this.now >= end, ms + STEP_MS);
    return this;
  }

  runUntil(condition: () => boolean, limitMs = 60_000): void {
    const end = this.now + limitMs;
    for (this.drain(); !condition(); this.drain()) {
      if (this.now >= end) throw new Error(`Waited ${limitMs} ms in vain for ${condition}`);
      this.tick();
    }
  }

  post(from: number, to: number, message: PaxosMessage): void {
    const packet = { from, to, type: message.body.type, message };
    this.sent.push(packet);
    if (!this.isLost(packet)) this.inFlight.push(packet);
  }

  checkAgreement(site: number, slot: number, history: string): void {
    const agreed = this.executed.get(slot) ?? history;
    if (agreed !== history) throw new Error(`At slot ${slot} site ${site} has "${history}", not "${agreed}"`);
    this.executed.set(slot, history);
  }

  private isLost(packet: Packet): boolean {
    return [...this.losses].some((match) => match(packet));
  }

  /** A snapshot comes from any site ahead whose answer to a fetch would get through. */
  private transferTo(site: Site): void {
    const message: PaxosMessage = { view: 0, executed: 0, body: { type: 'fetch' } };
    const source = this.sites.find(
      ({ index, isDown, state }) =>
        !isDown &&
        state.frontier.slot > site.state.frontier.slot &&
        !this.isLost({ from: index, to: site.index, type: 'chosen', message }),
    );
    if (!source) return;
    this.snapshots++;
    site.install(source);
  }
}
