// Watches every committed turn of every correct server, and throws the moment that safety breaks.

import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import { sha256 } from '../../crypto/hash.js';
import { cutKey } from '../../prime/cuts.js';
import type { PrimeMessage, Statement } from '../../prime/messages.js';
import type { Notice } from '../../replica/contract.js';
import type { Topology } from '../../topology/topology.js';
import type { Clock } from '../clock.js';
import type { SeenNotice } from '../measure/testbed.js';
import type { Outgoing } from './network.js';
import type { ServerObserver, SimServer } from './server.js';

/** A guarantee that did not hold. */
export class Violation extends Error {
  override readonly name = 'Violation';
}

/** Each table forgets its older half past this size, so that a long run stays small. */
const MAX_CLAIMS = 200_000;
const MAX_NOTICES = 200_000;
/** A status is costly, so of the turns that tell nobody anything, only some are checked. A digest forgets nothing. */
const STATUS_EVERY_TURNS = 11;

/** The first value given for each subject, and who gave it. */
class Claims {
  private recent = new Map<string | number, { value: string; by: string }>();
  private older = new Map<string | number, { value: string; by: string }>();

  /** Returns whoever gave another value first, if anyone did. */
  conflict(subject: string | number, value: string, by: string): string | undefined {
    const first = this.recent.get(subject) ?? this.older.get(subject);
    if (first) return first.value === value ? undefined : first.by;
    if (this.recent.size >= MAX_CLAIMS / 2) [this.older, this.recent] = [this.recent, new Map()];
    this.recent.set(subject, { value, by });
    return undefined;
  }
}

/** What one site has agreed, by slot. */
interface Ledger {
  states: Claims;
  chosenCuts: Claims;
  commits: Map<string, Set<number>>;
}

/** What a correct server may sign only one way; undefined if it may sign many of this kind. */
function subjectOf(body: Statement): string | undefined {
  switch (body.type) {
    case 'summary':
      return `summary ${body.number} of incarnation ${body.incarnation}`;
    case 'proposal':
    case 'prepare':
    case 'commit':
      return `${body.type} for slot ${body.slot} in view ${body.view}`;
    case 'replay':
      return `replay for view ${body.view}`;
    default:
      return undefined;
  }
}

export class Referee implements ServerObserver {
  readonly notices: SeenNotice[] = [];
  /** The greatest length that each named queue has reached at a correct server. */
  readonly peakQueues: Record<string, number> = {};
  private readonly digests = new Claims();
  private readonly ledgers = new Map<string, Ledger>();
  private readonly promises = new Map<SimServer, Claims>();
  private readonly wipedIds = new Set<string>();
  private turns = 0;

  constructor(
    private readonly topology: Topology,
    private readonly clock: Clock,
    private readonly servers: readonly SimServer[],
    private readonly maxQueueLength: number,
  ) {}

  wiped(server: SimServer): void {
    this.promises.delete(server);
    this.wipedIds.add(server.id);
    // A site that has lost every disk numbers its blocks from the start again.
    if (this.servers.every(({ site, disk }) => site !== server.site || disk.size === 0))
      this.ledgers.delete(server.site);
  }

  committed(server: SimServer, notices: Notice[], outgoing: Outgoing[], hasReplies: boolean): void {
    for (const notice of notices) {
      if (this.notices.length >= MAX_NOTICES) this.notices.splice(0, MAX_NOTICES / 2);
      this.notices.push({ ...notice, at: this.clock.now, server: server.id, site: server.site });
    }
    if (server.faulty) return;
    for (const notice of notices) this.checkNotice(server, notice);
    for (const { message } of outgoing) {
      if (message.type === 'prime') this.checkPromises(server, message.message);
    }
    if (hasReplies || notices.length > 0 || ++this.turns % STATUS_EVERY_TURNS === 0) this.checkStatus(server);
  }

  private ledgerOf({ site }: SimServer): Ledger {
    const ledger = this.ledgers.get(site) ?? {
      states: new Claims(),
      chosenCuts: new Claims(),
      commits: new Map(),
    };
    this.ledgers.set(site, ledger);
    return ledger;
  }

  private fail(what: string): never {
    throw new Violation(`At ${this.clock.now.toFixed(1)} ms, ${what}`);
  }

  private checkNotice(server: SimServer, notice: Notice): void {
    if (notice.type === 'diverged') this.fail(`${server.id} diverged at position ${notice.executed}`);
    if (notice.type === 'caught' && !this.mayBeCaught(notice.culprit)) {
      this.fail(`${server.id} caught ${notice.culprit}, which is correct: "${notice.evidence}"`);
    }
  }

  /** A wiped server cannot know what it once said. A site is faulty once more than f of its servers are. */
  private mayBeCaught(name: string): boolean {
    const isSuspect = (id: string): boolean =>
      this.wipedIds.has(id) || this.servers.some((server) => server.id === id && server.faulty);
    const site = this.topology.sites.find((each) => each.name === name);
    if (!site) return isSuspect(name);
    const suspects = site.servers.filter((index) => isSuspect(at(this.topology.servers, index).id));
    return suspects.length > quorumOf(site.servers.length).faulty;
  }

  private checkStatus(server: SimServer): void {
    const { ready, slot, executed, digest, wideView, queues } = server.status();
    for (const name in queues) {
      const length = queues[name] ?? 0;
      if (length <= (this.peakQueues[name] ?? -1)) continue;
      this.peakQueues[name] = length;
      if (length > this.maxQueueLength) this.fail(`the ${name} queue of ${server.id} holds ${length}`);
    }
    if (!ready) return;
    const rival = this.digests.conflict(executed, digest, server.id);
    if (rival) this.fail(`${server.id} and ${rival} hold different digests at position ${executed}`);
    const peer = this.ledgerOf(server).states.conflict(slot, `${executed} ${wideView}`, server.id);
    if (peer) this.fail(`${server.id} and ${peer} differ after block ${slot} of their site`);
  }

  private checkPromises(server: SimServer, message: PrimeMessage): void {
    if (message.type === 'request') {
      this.promise(server, `request ${message.sequence}`, sha256(message.payload));
    } else if (message.type === 'acks') {
      for (const { origin, sequence, digest } of message.acks) {
        this.promise(server, `acknowledgement of request ${sequence} of seat ${origin}`, digest);
      }
    } else if (message.type === 'echo' || message.type === 'ready') {
      this.promise(
        server,
        `${message.type} for seat ${message.origin}.${message.incarnation} in view ${message.view}`,
        message.digest,
      );
    } else if (message.type === 'signed' && message.signer === server.info.seat) {
      const body = message.statement;
      const subject = subjectOf(body);
      // Signatures are deterministic, so equal statements have equal proofs.
      if (subject) this.promise(server, subject, message.proof.toString('latin1'));
      if (body.type === 'commit') this.countCommit(server, body.view, body.slot, cutKey(body.cut));
    }
  }

  private promise(server: SimServer, subject: string, value: string): void {
    const claims = this.promises.get(server) ?? new Claims();
    this.promises.set(server, claims);
    if (claims.conflict(subject, value, server.id)) this.fail(`${server.id} contradicted its own ${subject}`);
  }

  /** A cut is chosen once the faulty could complete a certificate for it, whether or not they do. */
  private countCommit(server: SimServer, view: number, slot: number, cut: string): void {
    const { commits, chosenCuts } = this.ledgerOf(server);
    const ballot = `${slot} ${view} ${cut}`;
    if (commits.size >= MAX_CLAIMS) commits.clear();
    const voters = (commits.get(ballot) ?? new Set<number>()).add(server.node);
    commits.set(ballot, voters);
    const members = at(this.topology.sites, server.info.site).servers;
    const faulty = members.filter((node) => this.servers[node]?.faulty && !voters.has(node));
    if (voters.size + faulty.length < quorumOf(members.length).intersecting) return;
    if (chosenCuts.conflict(slot, cut, server.id)) {
      this.fail(`site ${server.site} chose two blocks for slot ${slot}`);
    }
  }
}
