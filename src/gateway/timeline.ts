// The dashboard's timeline. Servers that report the same thing share one entry, which says who reported
// it and whether they are too many to be all lying. One server's reports cannot push out the others'.

import { at } from '../base/at.js';
import { dropOldest } from '../base/bounded.js';
import { quorumOf } from '../base/quorum.js';
import type { Notice } from '../replica/contract.js';
import type { AttackEvent } from '../server/lab-hook.js';
import type { Server, Topology } from '../topology/topology.js';

const MAX_ENTRIES = 200;
const MAX_LONE_ENTRIES_PER_SERVER = 8;
const MAX_ATTACK_ENTRIES_PER_SERVER = 64;
/** Servers that start or stop an attack this close together were told to by one command. */
const SAME_COMMAND_MS = 2000;

export interface TimelineEntry {
  /** Milliseconds since 1970, on the gateway's clock. */
  at: number;
  kind: 'view' | 'caught' | 'health' | 'attack';
  text: string;
  /** Server ids; none for what the gateway saw for itself. */
  witnesses: string[];
  confirmed: boolean;
}

interface Story {
  /** Equal for reports of the same event. */
  subject: string;
  kind: TimelineEntry['kind'];
  text: string;
}

function storyOf(notice: Notice, server: Server, site: string): Story | undefined {
  switch (notice.type) {
    case 'view': {
      if (notice.view === 0) return undefined;
      const text = `${notice.leader} leads ${notice.level === 'wide' ? 'the sites' : site} in view ${notice.view}`;
      return { subject: text, kind: 'view', text };
    }
    case 'caught':
      return {
        subject: `caught ${notice.culprit}`,
        kind: 'caught',
        text: `${notice.culprit} caught: ${notice.evidence}`,
      };
    case 'diverged':
      return {
        subject: `diverged ${server.id}`,
        kind: 'caught',
        text: `${server.id} diverged, and stopped answering`,
      };
    default:
      return undefined;
  }
}

export class Timeline {
  private readonly bySubject = new Map<string, TimelineEntry>();
  /** When each witness of an entry says that it happened. */
  private readonly claims = new WeakMap<TimelineEntry, number[]>();
  private readonly attacks: { subject: string; entry: TimelineEntry }[] = [];
  /** Apart from the rest, so that a server which comes and goes cannot push them out. */
  private readonly health: TimelineEntry[] = [];

  constructor(private readonly topology: Topology) {}

  /** Newest first. */
  get entries(): TimelineEntry[] {
    return [...this.bySubject.values(), ...this.health, ...this.attacks.map(({ entry }) => entry)].sort(
      (left, right) => right.at - left.at,
    );
  }

  /** The gateway has seen a server go down or come up. */
  observe(text: string, time: number): void {
    this.health.push({ at: time, kind: 'health', text, witnesses: [], confirmed: true });
    if (this.health.length > MAX_ENTRIES) this.health.shift();
  }

  /** A server is the authority on the attacks that it runs, whoever started them. */
  attack(server: Server, { name, change }: AttackEvent, time: number): void {
    const subject = `${name} ${change}`;
    const isSame = (other: (typeof this.attacks)[number]): boolean =>
      other.subject === subject &&
      Math.abs(other.entry.at - time) < SAME_COMMAND_MS &&
      !other.entry.witnesses.includes(server.id);
    let entry = this.attacks.find(isSame)?.entry;
    if (!entry) {
      entry = { at: time, kind: 'attack', text: '', witnesses: [], confirmed: true };
      this.attacks.push({ subject, entry });
    }
    entry.witnesses.push(server.id);
    entry.text = `${subject} on ${entry.witnesses.join(', ')}`;
    const own = this.attacks.filter((other) => other.entry.witnesses[0] === server.id);
    if (own.length > MAX_ATTACK_ENTRIES_PER_SERVER) this.attacks.splice(this.attacks.indexOf(at(own, 0)), 1);
  }

  report(server: Server, notice: Notice, time: number): void {
    const site = at(this.topology.sites, server.site);
    const story = storyOf(notice, server, site.name);
    if (!story) return;
    const { subject, kind, text } = story;
    const entry = this.bySubject.get(subject) ?? { at: time, kind, text, witnesses: [], confirmed: false };
    if (entry.witnesses.includes(server.id)) return;
    entry.witnesses.push(server.id);
    const { oneCorrect } = quorumOf(site.servers.length);
    // A server that restarts or catches up reports an old event late, and f servers may make it out to be early.
    const claims = [...(this.claims.get(entry) ?? []), time].sort((left, right) => left - right);
    this.claims.set(entry, claims);
    entry.at = at(claims, Math.min(claims.length, oneCorrect) - 1);
    const neighbours = site.servers.filter((index) =>
      entry.witnesses.includes(at(this.topology.servers, index).id),
    );
    // A server is the authority on its own divergence.
    entry.confirmed ||= notice.type === 'diverged' || neighbours.length >= oneCorrect;
    dropOldest(this.bySubject.set(subject, entry), MAX_ENTRIES);
    const lone = [...this.bySubject].filter(
      ([, other]) => !other.confirmed && other.witnesses[0] === server.id,
    );
    if (lone.length > MAX_LONE_ENTRIES_PER_SERVER) this.bySubject.delete(at(lone, 0)[0]);
  }
}
