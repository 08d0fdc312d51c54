// The replicated program: all of a site's servers feed it the same blocks, so that the site acts as one
// machine. Only ordered events enter it, its only clock is the blocks' time, and all that it remembers is in
// its store or in `state`. So a server restored from those two signs the same bytes as its peers.

import { at } from '../../base/at.js';
import { FIRST_RULES, LATEST_RULES } from '../../base/rules.js';
import { NEVER } from '../../base/time.js';
import { decode } from '../../codec/schema.js';
import { type Digest, sha256 } from '../../crypto/hash.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import { MerkleTree } from '../../crypto/merkle.js';
import { MAX_LETTERS_PER_SEAL, type SealHeader, type SignedSeal, type Sites } from '../../links/messages.js';
import { proveLetter } from '../../links/seal.js';
import {
  type EndpointHost,
  type EndpointState,
  LinkEndpoint,
  newEndpointState,
  type Seal,
} from '../../links/site/endpoint.js';
import type { Block } from '../../prime/config.js';
import type { App } from '../../service/app.js';
import { isLocalRead, requestBody } from '../../service/request.js';
import { type Outcome, Service } from '../../service/service.js';
import { Section, type Store } from '../../store/store.js';
import type { Topology } from '../../topology/topology.js';
import type { Retention } from '../../transfer/retention.js';
import type { Notice } from '../contract.js';
import { type Event, event } from '../messages.js';
import { named } from '../notices.js';
import { addRequest, hasRoomFor, type Intake, newIntake, takeRequest, waitingRequests } from './intake.js';
import { addReceipts, type ReceiptQueue, takeReceipts } from './receipt-queue.js';
import {
  dueAnnouncement,
  isMarker,
  newServiceUpgrade,
  onAnnouncement,
  readMarker,
  type ServiceUpgrade,
  takeMarker,
} from './service-upgrade.js';
import { SiteParticipant } from './site-participant.js';
import { newWideState, type WideState } from './wide-area.js';

/** No seal is made while this many seals that hold statements still lack their signatures. */
const MAX_UNSIGNED_SEALS = 32;
const SERVICE_PREFIX = 'S';

/** One of our seals whose statements must come back to wide-area Prime, with their proofs. */
interface UnsignedSeal {
  header: SealHeader;
  leaves: Digest[];
  statements: { index: number; to: Sites; body: Buffer }[];
}

/** Stored under these field names, so none may be renamed. */
export interface MachineState {
  /** The rules that the machine follows. Absent under the first rules. */
  rules?: number;
  /** Present while the machine follows later rules than the service does. */
  upgrade?: ServiceUpgrade;
  /** The LinkEndpoint's state: the site's outbox, routes and greeting, and the bundles delivered. */
  post: EndpointState;
  intake: Intake;
  /** Absent until the first receipt under rules 2. */
  receipts?: ReceiptQueue;
  /** Absent in a cluster of one site, and until the site knows whether it has a history. */
  wide?: WideState;
  verdict?: 'fresh' | 'wiped';
  unsigned: Map<number, UnsignedSeal>;
  /** The agreed time at which `flushWideArea` next has protocol work or receipts to send; 0 means now. */
  speakAt: number;
  /** The agreed time at which the machine needs a block, even one with no events. */
  deadline: number;
}

export interface MachineOptions {
  topology: Topology;
  site: number;
  keys: PublicKeys;
  retention: Retention;
  app: App | undefined;
  answer(outcome: Outcome): void;
  seal(seal: Seal): void;
  notify(notice: Notice): void;
}

export function newMachineState(topology: Topology, site: number): MachineState {
  const intake = newIntake(at(topology.sites, site).servers.length);
  return { post: newEndpointState(topology), intake, unsigned: new Map(), speakAt: NEVER, deadline: NEVER };
}

export class LogicalMachine {
  readonly endpoint: LinkEndpoint;
  service: Service;
  participant: SiteParticipant | undefined;
  private readonly isOnlySite: boolean;
  private now = 0;

  constructor(
    private readonly options: MachineOptions,
    private readonly store: Store,
    readonly state: MachineState,
  ) {
    const { topology, site, keys, notify } = options;
    const nameOf = (index: number): string => at(topology.sites, index).name;
    const host: EndpointHost = {
      rules: () => this.rules,
      hasRejoined: () => state.verdict === 'wiped' && this.participant?.wide.status().isMember === true,
      deliver: (from, content, prove) => {
        if (content.type !== 'rules') this.join()?.receive(from, content, prove, this.now);
        else if (state.upgrade) onAnnouncement(state.upgrade, from, content, prove());
        state.speakAt = 0;
      },
      caught: (culprit, evidence) =>
        notify({ type: 'caught', level: 'wide', culprit: nameOf(culprit), evidence }),
      rerouted: (to, { via, pair }) =>
        notify({ type: 'route', to: nameOf(to), via: via === undefined ? undefined : nameOf(via), pair }),
    };
    this.isOnlySite = topology.sites.length === 1;
    this.endpoint = new LinkEndpoint(topology, site, keys, host, state.post);
    this.participant = state.wide && this.openParticipant(state.wide);
    this.service = this.openService();
  }

  get rules(): number {
    return this.state.rules ?? FIRST_RULES;
  }

  /** Whether the site has yet to execute a request or say anything. */
  get isNew(): boolean {
    return this.service.executed === 0 && this.endpoint.greeting.nonce === undefined;
  }

  /** Whether this server should introduce more client requests. */
  hasRoomFor(seat: number): boolean {
    return hasRoomFor(this.state.intake, seat);
  }

  get waitingRequests(): number {
    return waitingRequests(this.state.intake);
  }

  execute({ events, time }: Block): void {
    this.now = time;
    const executed = this.service.executed;
    this.service.beginBlock();
    for (const { origin, data } of events) this.apply(origin, decode(event, data));
    if (this.isOnlySite && this.service.executed !== executed) this.service.flush();
    this.join();
    this.flushWideArea();
    const transferAt = this.participant?.endBlock(time) ?? NEVER;
    const speakAt = this.maySeal
      ? Math.min(this.state.speakAt, this.endpoint.wakeAt, this.announceAt)
      : NEVER;
    this.state.deadline = Math.min(Math.max(speakAt, this.endpoint.nextSealAt), transferAt);
  }

  private get maySeal(): boolean {
    return this.state.unsigned.size < MAX_UNSIGNED_SEALS;
  }

  /** The first announcement of our rules shares a seal with the greeting. */
  private get announceAt(): number {
    return this.endpoint.greeting.nonce === undefined ? NEVER : (this.state.upgrade?.announceAt ?? NEVER);
  }

  private apply(origin: number, ordered: Event): void {
    switch (ordered.type) {
      case 'request':
        return this.admit(origin, ordered.signed);
      case 'parts':
        return this.endpoint.receive(ordered.parts, this.now);
      case 'sealed':
        return this.returnStatements(ordered.seal);
      case 'seed':
        return this.endpoint.seed(origin, ordered.seed, this.now);
      case 'rules':
        return this.adoptRules(ordered.rules);
    }
  }

  private adoptRules(rules: number): void {
    if (rules <= this.rules) return;
    this.state.rules = rules;
    if (this.isOnlySite) this.service.adoptRules(rules);
    else this.state.upgrade = newServiceUpgrade(this.isNew);
  }

  private announceRules(): void {
    const { state, endpoint, now } = this;
    if (this.service.rules >= LATEST_RULES) state.upgrade = undefined;
    const announcement = state.upgrade && now >= this.announceAt && dueAnnouncement(state.upgrade, now);
    if (announcement) endpoint.send(endpoint.others, announcement, 'control');
  }

  /** The marker goes just ahead of a request, so an idle cluster has nothing to wait for. */
  private submitRequests({ wide }: SiteParticipant): void {
    const { state, options } = this;
    while (wide.hasRoom()) {
      const signed = takeRequest(state.intake);
      if (!signed) return;
      const marker = state.upgrade && takeMarker(state.upgrade, options.topology, options.site);
      if (marker) wide.submit(marker);
      wide.submit(signed);
    }
  }

  private executeEntry(entry: Buffer, clusterTime: number): void {
    const marker = this.rules > FIRST_RULES && isMarker(entry) && readMarker(entry);
    if (marker) this.service.adoptRules(marker.rules);
    else this.answer(this.service.execute(entry, clusterTime));
  }

  private admit(origin: number, signed: Buffer): void {
    const body = requestBody(signed);
    if (isLocalRead(body)) this.answer(this.service.readLocal(body, origin));
    else if (this.isOnlySite) this.answer(this.service.execute(body, this.now));
    else if (!this.service.isSpent(body)) {
      addRequest(this.state.intake, origin, signed);
      this.state.speakAt = 0;
    }
  }

  private answer(outcome: Outcome | undefined): void {
    if (!outcome) return;
    this.options.answer(outcome);
    if (outcome.receipts.length === 0) return;
    if (this.service.rules < 2) this.sendReceipts(outcome.receipts);
    else {
      this.state.receipts ??= new Map();
      addReceipts(this.state.receipts, outcome.client, outcome.receipts, outcome.isFirstRun);
      this.state.speakAt = 0;
    }
  }

  private sendReceipts(statements: Buffer[]): void {
    for (const statement of statements) {
      this.endpoint.send([], { type: 'receipt', digest: sha256(statement) }, 'bulk', statement);
    }
  }

  /** The wide-area protocol is flushed only when a seal can be made, so that its messages batch with the seals. */
  private flushWideArea(): void {
    const { state, endpoint, participant, now } = this;
    if (now < endpoint.nextSealAt || !this.maySeal) return;
    this.announceRules();
    if (participant) {
      this.submitRequests(participant);
      state.speakAt = participant.flush(now);
      if (participant.wide.hasRoom() && this.waitingRequests > 0) state.speakAt = now;
    } else state.speakAt = NEVER;
    if (state.receipts) {
      // One letter of each seal holds the route reports.
      this.sendReceipts(takeReceipts(state.receipts, MAX_LETTERS_PER_SEAL - 1 - endpoint.waiting));
      if (state.receipts.size > 0) state.speakAt = now;
    }
    const seal = endpoint.seal(now);
    if (!seal) return;
    const { header, leaves } = seal.packed;
    const statements = seal.letters.flatMap(({ kind, to, keepsake }, index) =>
      kind === 'statement' && keepsake ? [{ index, to, body: keepsake }] : [],
    );
    if (statements.length > 0) state.unsigned.set(header.number, { header, leaves, statements });
    this.options.seal(seal);
  }

  private returnStatements(seal: SignedSeal): void {
    const unsigned = this.state.unsigned.get(seal.number);
    if (unsigned?.header.lettersRoot !== seal.lettersRoot) return;
    this.state.unsigned.delete(seal.number);
    this.state.speakAt = 0;
    const tree = new MerkleTree(unsigned.leaves);
    for (const { index, to, body } of unsigned.statements) {
      const proof = proveLetter(seal, tree, unsigned.leaves.length, index, to);
      this.participant?.wide.receiveStatement(this.options.site, body, proof, this.now);
    }
  }

  /** Takes the site's place in the wide-area protocol, once the greeting has said which place that is. */
  private join(): SiteParticipant | undefined {
    const { state, options } = this;
    const { verdict, nonce } = this.endpoint.greeting;
    if (verdict === state.verdict || nonce === undefined) return this.participant;
    state.verdict = verdict;
    state.speakAt = 0;
    if (verdict === 'wiped') options.notify({ type: 'amnesia', level: 'wide' });
    if (this.participant) {
      this.participant.wide.stepDown();
      return this.participant;
    }
    state.wide = newWideState(options.topology, verdict === 'fresh', nonce, this.now);
    this.participant = this.openParticipant(state.wide);
    this.service = this.openService();
    return this.participant;
  }

  private openService(): Service {
    const store = this.participant?.serviceStore ?? new Section(this.store, SERVICE_PREFIX);
    return new Service(store, this.options.topology, this.options.app);
  }

  private openParticipant(wide: WideState): SiteParticipant {
    const { options } = this;
    const names = options.topology.sites.map(({ name }) => name);
    const execute = (bodies: Buffer[], clusterTime: number): void => {
      this.service.beginBlock();
      for (const body of bodies) this.executeEntry(body, clusterTime);
      if (bodies.length > 0) this.service.flush();
    };
    const restored = (): void => {
      this.service = this.openService();
    };
    return new SiteParticipant(
      {
        ...options,
        rules: () => this.rules,
        endpoint: this.endpoint,
        store: this.store,
        execute,
        restored,
        notify: (notice) => options.notify(named(notice, 'wide', names)),
      },
      wide,
    );
  }
}
