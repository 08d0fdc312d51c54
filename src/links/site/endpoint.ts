// The logical machine's end of all its links: letters go in and come out as seals, and ordered parts come in
// and are opened as letters. This is replicated: it is deterministic, and its state is plain data.

import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import { charge, isSpent } from '../../base/rate-limit.js';
import { followsFirstRules, type RulesHost } from '../../base/rules.js';
import type { Variant } from '../../codec/schema.js';
import type { Digest } from '../../crypto/hash.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import type { Topology } from '../../topology/topology.js';
import { sealGapMs, sizeOf } from '../geometry.js';
import {
  includes,
  type Lane,
  type Letter,
  type LetterContent,
  type Part,
  type SignedSeal,
  sitesOf,
} from '../messages.js';
import { decodeBundle, lettersOf, type Packed, pack, placeParts, type Unpacked, unpack } from '../packing.js';
import { GREETING_NUMBER, isSealed, proveLetter } from '../seal.js';
import { bundleName, type Inbound, isWanted, markDelivered, newInbound } from './duplicates.js';
import {
  addSeed,
  dueToAsk,
  type Greeting,
  hasGreetedBefore,
  newGreeting,
  onAnswer,
  onGreetedBefore,
} from './greeting.js';
import {
  enqueue,
  enqueueRelayed,
  newOutbox,
  nextSealAt,
  type OutboxState,
  planBundles,
  takeLetters,
  type Waiting,
  waitingCount,
  waitingFor,
} from './outbox.js';
import { isWhole, manifestOf, relayLetter } from './relaying.js';
import { newRoute, type Route, Routes } from './routes.js';

/** A site is told its history at most this often. */
const HISTORY_GAP_MS = 250;
/** We open one site's letters at this rate at most, which is several times what a busy one sends. */
const LETTER_COST_MS = 0.5;
const LETTER_BURST_MS = 2000;
/** Format 1's servers cannot decode these letters, so under the first rules every server ignores them. */
const LATER_LETTERS: ReadonlySet<LetterContent['type']> = new Set(['rules', 'greetedBefore']);

export interface EndpointState {
  lastNumber: number;
  outbox: OutboxState;
  inbound: Inbound[];
  routes: Route[];
  greeting: Greeting;
  answeredAt: Map<number, number>;
}

export function newEndpointState({ sites }: Topology): EndpointState {
  const greeting = newGreeting();
  if (sites.length === 1) greeting.verdict = 'fresh';
  return {
    lastNumber: 0,
    outbox: newOutbox(),
    inbound: sites.map(newInbound),
    routes: sites.map(() => newRoute(sites.length)),
    greeting,
    answeredAt: new Map(),
  };
}

export interface EndpointHost extends RulesHost {
  /** Whether this site has been wiped and has rejoined since. */
  hasRejoined?(): boolean;
  /** `prove` gives what shows any other site that `from` sealed this letter. */
  deliver(from: number, content: LetterContent, prove: () => Buffer): void;
  caught(site: number, evidence: string): void;
  rerouted(site: number, route: Route): void;
}

/** A seal that waits for its signature. */
export interface Seal {
  packed: Packed;
  letters: Waiting[];
}

export class LinkEndpoint {
  private readonly routes: Routes;
  readonly others: number[];
  private readonly sealGapMs: number;

  constructor(
    private readonly topology: Topology,
    private readonly site: number,
    private readonly keys: PublicKeys,
    private readonly host: EndpointHost,
    private readonly state: EndpointState,
  ) {
    this.routes = new Routes(site, state.routes, topology.link === 'blink', (to, route) =>
      host.rerouted(to, route),
    );
    this.others = topology.sites.map(({ index }) => index).filter((index) => index !== site);
    this.sealGapMs = sealGapMs(topology, site);
  }

  get greeting(): Readonly<Greeting> {
    return this.state.greeting;
  }

  get waiting(): number {
    return waitingCount(this.state.outbox);
  }

  get nextSealAt(): number {
    return nextSealAt(this.state.outbox, this.sealGapMs);
  }

  /** When there will be something to seal, at the latest. */
  get wakeAt(): number {
    return this.waiting > 0 ? 0 : Math.min(this.routes.wakeAt, this.state.greeting.askAt);
  }

  wants(part: Part): boolean {
    const inbound = this.state.inbound[part.site];
    return inbound !== undefined && isWanted(inbound, bundleName(part), part.number);
  }

  seed(seat: number, seed: Digest, now: number): void {
    addSeed(this.state.greeting, seat, seed, quorumOf(sizeOf(this.topology, this.site)).oneCorrect, now);
  }

  /** Queues a letter for a seal. A `keepsake` stays at this site, and comes back with that seal. */
  send(to: number[], content: LetterContent, lane: Lane, keepsake?: Buffer): void {
    enqueue(this.state.outbox, waitingFor(lane, { to: sitesOf(to), content }, keepsake));
  }

  /** Makes the next seal, if anything waits for one. The caller minds `nextSealAt`. */
  seal(now: number): Seal | undefined {
    const { state, routes, others } = this;
    const { greeting } = state;
    const toAsk = dueToAsk(greeting, others, now);
    if (greeting.nonce !== undefined && toAsk.length > 0)
      this.send(toAsk, { type: 'hello', nonce: greeting.nonce, attempt: greeting.attempts }, 'control');
    const toAcknowledge = routes.expire(now);
    if (toAcknowledge !== 0)
      enqueue(state.outbox, waitingFor('control', { to: toAcknowledge, content: { type: 'nudge' } }));
    if (this.waiting === 0) return undefined;

    const number = greeting.verdict ? ++state.lastNumber : GREETING_NUMBER;
    const letters = takeLetters(state.outbox, this.sealGapMs, now);
    const plans = planBundles(letters, others, routes);
    for (const { site, lane } of plans) {
      if (lane !== 'control') routes.sentData(site, number, lane, now);
    }
    const isRelayed = plans.some(({ relayTo }) => relayTo !== 0);
    const content = {
      type: 'routes',
      reports: routes.reports(),
      manifest: isRelayed ? manifestOf(letters) : [],
    } as const;
    letters.push(waitingFor('control', { to: sitesOf(others), content }));
    const encoded = letters.map((waiting) => waiting.encoded);
    return { packed: pack(this.topology, this.site, number, encoded, plans), letters };
  }

  /** Takes an ordered set of parts, whose signature a correct server has checked. */
  receive(parts: Part[], now: number): void {
    const [first] = parts;
    const placement = first && this.wants(first) ? placeParts(this.topology, parts, this.site) : undefined;
    if (!first || !placement) return;
    markDelivered(at(this.state.inbound, first.site), bundleName(first), placement.seal);
    const encoded = decodeBundle(new Map(parts.map(({ index, data }) => [index, data])), placement);
    const unpacked = encoded && unpack(encoded, placement.seal);
    if (unpacked) this.open(placement.seal, unpacked, undefined, now);
    else this.host.caught(first.site, 'sealed parts that make no valid bundle');
  }

  private open(seal: SignedSeal, unpacked: Unpacked, relay: number | undefined, now: number): void {
    const isDirect = relay === undefined;
    const { lane, entries, tree } = unpacked;
    if (!this.mayOpen(seal.site, relay ?? seal.site, unpacked, now)) return;
    const letters = this.lettersIn(unpacked);
    const isGreeting = seal.number === GREETING_NUMBER;
    if (lane !== 'control' && !isGreeting)
      this.routes.receivedData(seal.site, seal.number, lane, isDirect, now);
    letters.forEach((opened, index) => {
      if (!opened || !includes(opened.to, this.site)) return;
      const { to, content } = opened;
      if (content.type === 'hello') this.answer(seal.site, content, now);
      else if (content.type === 'history') this.learnHistory(seal.site, content.nonce, content.seal);
      else if (content.type === 'greetedBefore') this.learnOfGreeting(seal.site, content.nonce);
      else if (isGreeting && content.type !== 'rules') return;
      else if (content.type === 'routes') this.routes.onReports(seal.site, seal.number, content.reports, now);
      else if (content.type === 'relayed') this.openRelayed(content, isDirect ? seal.site : undefined, now);
      else this.host.deliver(seal.site, content, () => proveLetter(seal, tree, entries.length, index, to));
    });
    if (isDirect) this.relay(seal, unpacked, letters, now);
  }

  /**
   * Charges a bundle's letters to the way that they came, so that neither a site nor its relay can spend what
   * the other needs for its own. A bundle that cannot be paid for is as if lost.
   */
  private mayOpen(site: number, bringer: number, { entries }: Unpacked, now: number): boolean {
    if (followsFirstRules(this.host)) return true;
    const inbound = at(this.state.inbound, site);
    inbound.openedUntil ??= new Map();
    const openedUntil = inbound.openedUntil.get(bringer) ?? now;
    if (isSpent(openedUntil, now, LETTER_BURST_MS)) return false;
    const letters = entries.filter(({ type }) => type === 'letter').length;
    inbound.openedUntil.set(bringer, charge(openedUntil, now, letters * LETTER_COST_MS));
    return true;
  }

  private lettersIn(unpacked: Unpacked): (Letter | undefined)[] {
    const letters = lettersOf(unpacked);
    if (!followsFirstRules(this.host)) return letters;
    return letters.map((opened) => (opened && LATER_LETTERS.has(opened.content.type) ? undefined : opened));
  }

  private relay(seal: SignedSeal, unpacked: Unpacked, letters: (Letter | undefined)[], now: number): void {
    if (!this.state.greeting.verdict) return;
    for (const site of this.others) {
      const passedOn =
        site !== seal.site && includes(unpacked.relayTo, site) && relayLetter(seal, unpacked, letters, site);
      if (passedOn) enqueueRelayed(this.state.outbox, seal.site, passedOn, now);
    }
  }

  /** A relay cannot add or change a letter. Nothing is relayed twice. */
  private openRelayed(
    { seal, bundle: encoded }: Variant<LetterContent, 'relayed'>,
    relay: number | undefined,
    now: number,
  ): void {
    const inbound = this.state.inbound[seal.site];
    if (relay === undefined || !inbound || seal.site === this.site) return;
    const unpacked = isSealed(this.keys, seal) ? unpack(encoded, seal) : undefined;
    if (!unpacked || !isWhole(this.lettersIn(unpacked), unpacked.lane, this.site)) return;
    const name = `${seal.number === GREETING_NUMBER ? seal.lettersRoot : seal.number} ${unpacked.lane}`;
    if (!isWanted(inbound, name, seal.number)) return;
    markDelivered(inbound, name, seal);
    this.open(seal, unpacked, relay, now);
  }

  private answer(site: number, { nonce, attempt }: Variant<LetterContent, 'hello'>, now: number): void {
    const { answeredAt, inbound } = this.state;
    if (now < (answeredAt.get(site) ?? -HISTORY_GAP_MS) + HISTORY_GAP_MS) return;
    answeredAt.set(site, now);
    const seal = at(inbound, site).latest;
    if (!seal && this.mayHaveGreeted(site, nonce))
      this.send([site], { type: 'greetedBefore', nonce, attempt }, 'control');
    else this.send([site], { type: 'history', nonce, attempt, seal }, 'control');
  }

  /** A site that has rejoined has forgotten who greeted it, and knows that the cluster was already running. */
  private mayHaveGreeted(site: number, nonce: Digest): boolean {
    if (followsFirstRules(this.host) || this.topology.wideArea !== 'paxos') return false;
    return hasGreetedBefore(this.state.greeting, site, nonce) || this.host.hasRejoined?.() === true;
  }

  /** A `greetedBefore` carries no proof, so it is believed only under Paxos, where sites do not lie. */
  private learnOfGreeting(from: number, nonce: Digest): void {
    const { greeting } = this.state;
    if (nonce !== greeting.nonce || this.topology.wideArea !== 'paxos' || greeting.answered.has(from)) return;
    onGreetedBefore(greeting, from);
  }

  private learnHistory(from: number, nonce: Digest, seal: SignedSeal | undefined): void {
    const { state, topology } = this;
    if (nonce !== state.greeting.nonce || (seal && !(seal.site === this.site && isSealed(this.keys, seal))))
      return;
    // Under Prime a wiped site counts among the faulty. Under Paxos none may be, and any one site could be
    // the only witness of a vote that we have forgotten.
    const { size, intersecting } = quorumOf(topology.sites.length);
    const strangersNeeded = (topology.wideArea === 'prime' ? intersecting : size) - 1;
    state.lastNumber = onAnswer(state.greeting, from, seal, state.lastNumber, strangersNeeded);
  }
}
