// The deterministic program that all of a site's servers feed with the same blocks, so that the site acts
// as one machine. Only ordered events enter it, its only clock is the blocks' time, and all that it
// remembers is in its store or in `state`: a server restored from those signs the same bytes as its peers.

import type { App } from '../apps/app.js';
import { isLocalRead, requestBody } from '../apps/request.js';
import { type Outcome, Service } from '../apps/service.js';
import { decode } from '../codec/schema.js';
import { type Digest, sha256 } from '../crypto/hash.js';
import type { PublicKeys } from '../crypto/keyring.js';
import { MerkleTree } from '../crypto/merkle.js';
import type { SealHeader, SignedSeal, Sites } from '../links/messages.js';
import { newPostState, Post, type PostHost, type PostState, type Seal } from '../links/post.js';
import { proveLetter } from '../links/seal.js';
import type { Block } from '../prime/config.js';
import { Section, type Store } from '../store/store.js';
import { at } from '../topology/quorum.js';
import { NEVER } from '../topology/time.js';
import type { Topology } from '../topology/topology.js';
import type { Retention } from '../transfer/retention.js';
import type { Notice } from './host.js';
import { addRequest, hasRoomFor, type Intake, newIntake, takeRequest, waitingRequests } from './intake.js';
import { type Event, event } from './messages.js';
import { named } from './notices.js';
import { SiteParticipant } from './site-participant.js';
import { newWideState, type WideState } from './wide-area.js';

/** No seal is made while this many that hold statements still lack their signatures. */
const MAX_UNSIGNED_SEALS = 32;
const SERVICE_PREFIX = 'S';

/** One of our seals whose statements must come back to wide-area Prime, with their proofs. */
interface UnsignedSeal {
  header: SealHeader;
  leaves: Digest[];
  statements: { index: number; to: Sites; body: Buffer }[];
}

export interface MachineState {
  post: PostState;
  intake: Intake;
  /** Absent in a cluster of one site, and until the site knows whether it has a history. */
  wide?: WideState;
  verdict?: 'fresh' | 'wiped';
  unsigned: Map<number, UnsignedSeal>;
  /** When the wide-area protocol next has something to say, and when the machine needs a block at all. */
  speakAt: number;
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
  return { post: newPostState(topology), intake, unsigned: new Map(), speakAt: NEVER, deadline: NEVER };
}

export class LogicalMachine {
  readonly post: Post;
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
    const host: PostHost = {
      deliver: (from, content, prove) => {
        this.join()?.receive(from, content, prove, this.now);
        state.speakAt = 0;
      },
      caught: (culprit, evidence) =>
        notify({ type: 'caught', level: 'wide', culprit: nameOf(culprit), evidence }),
      rerouted: (to, { via, pair }) =>
        notify({ type: 'route', to: nameOf(to), via: via === undefined ? undefined : nameOf(via), pair }),
    };
    this.isOnlySite = topology.sites.length === 1;
    this.post = new Post(topology, site, keys, host, state.post);
    this.participant = state.wide && this.openParticipant(state.wide);
    this.service = this.openService();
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
    for (const { origin, data } of events) this.apply(origin, decode(event, data));
    if (this.isOnlySite && this.service.executed !== executed) this.service.flush();
    this.join();
    this.speak();
    const transferAt = this.participant?.endBlock(time) ?? NEVER;
    const speakAt = this.maySeal ? Math.min(this.state.speakAt, this.post.wakeAt) : NEVER;
    this.state.deadline = Math.min(Math.max(speakAt, this.post.nextSealAt), transferAt);
  }

  private get maySeal(): boolean {
    return this.state.unsigned.size < MAX_UNSIGNED_SEALS;
  }

  private apply(origin: number, ordered: Event): void {
    switch (ordered.type) {
      case 'request':
        return this.admit(origin, ordered.signed);
      case 'parts':
        return this.post.receive(ordered.parts, this.now);
      case 'sealed':
        return this.returnStatements(ordered.seal);
      case 'seed':
        return this.post.seed(origin, ordered.seed, this.now);
    }
  }

  private admit(origin: number, signed: Buffer): void {
    const body = requestBody(signed);
    if (isLocalRead(body)) this.answer(this.service.readLocal(body));
    else if (this.isOnlySite) this.answer(this.service.execute(body, this.now));
    else if (!this.service.isSpent(body)) {
      addRequest(this.state.intake, origin, signed);
      this.state.speakAt = 0;
    }
  }

  private answer(outcome: Outcome | undefined): void {
    if (!outcome) return;
    this.options.answer(outcome);
    for (const statement of outcome.receipts) {
      this.post.send([], { type: 'receipt', digest: sha256(statement) }, 'bulk', statement);
    }
  }

  /** The wide-area protocol speaks only when a seal can be made, so that its messages batch with the seals. */
  private speak(): void {
    const { state, post, participant, now } = this;
    if (now < post.nextSealAt || !this.maySeal) return;
    if (participant) {
      while (participant.wide.hasRoom()) {
        const signed = takeRequest(state.intake);
        if (!signed) break;
        participant.wide.submit(signed);
      }
      state.speakAt = participant.flush(now);
      if (participant.wide.hasRoom() && this.waitingRequests > 0) state.speakAt = now;
    } else state.speakAt = NEVER;
    const seal = post.seal(now);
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
    const { verdict, nonce } = this.post.greeting;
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
      for (const body of bodies) this.answer(this.service.execute(body, clusterTime));
      if (bodies.length > 0) this.service.flush();
    };
    const restored = (): void => {
      this.service = this.openService();
    };
    return new SiteParticipant(
      {
        ...options,
        post: this.post,
        store: this.store,
        execute,
        restored,
        notify: (notice) => options.notify(named(notice, 'wide', names)),
      },
      wide,
    );
  }
}
