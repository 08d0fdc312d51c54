// One server's share of receiving: it checks each part from another site, and sees that enough of them
// to decode reach its site's ordering. Nothing here is replicated.

import { at } from '../../base/at.js';
import { dropOldest } from '../../base/bounded.js';
import { quorumOf } from '../../base/quorum.js';
import { charge, isSpent } from '../../base/rate-limit.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import { deviceKind, deviceNode, type Server, type Topology } from '../../topology/topology.js';
import { isOnRota, sizeOf } from '../geometry.js';
import { MAX_BUNDLE_BYTES, type Part } from '../messages.js';
import { placePart, placeParts } from '../packing.js';
import { isSealed } from '../seal.js';
import { bundleName } from '../site/duplicates.js';
import type { Introductions } from './introductions.js';
import { Reassembly } from './reassembly.js';

const MAX_REMEMBERED = 4096;
const MAX_TIMELY_BYTES = 32 * 1024;
/** What one other site may have us pass on, or introduce, between two of our blocks. */
const COUNT_PER_BLOCK = 128;
const BYTES_PER_BLOCK = 4 * 1024 * 1024;
/**
 * The same work is also limited over time. A correct site makes three bundles every 50 ms at most, and a
 * server handles a part or two of each.
 */
const HANDLING_COST_MS = 4;
const HANDLING_BURST_MS = 2000;

export interface ReceiverHost {
  send(nodes: number[], part: Part, timely: boolean): void;
  /** Whether the logical machine still lacks this part's bundle. */
  wants(part: Part): boolean;
  introduce(parts: Part[]): void;
  caught(node: number, evidence: string): void;
  /** A bad part came through the devices, in the name of this server or site. */
  spoiled(sender: string): void;
}

function nameOf(part: Part): string {
  return `${part.site} ${bundleName(part)}`;
}

export class Receiver {
  private readonly members: number[];
  private readonly device: number | undefined;
  private readonly reassemblies: Reassembly[];
  /** Bundles that we have gathered, and parts that we have passed on. */
  private readonly handled = new Set<string>();
  private readonly quotas = new Map<string, { count: number; bytes: number }>();
  private readonly paidUntil = new Map<string, number>();

  constructor(
    private readonly topology: Topology,
    private readonly self: Server,
    private readonly keys: PublicKeys,
    private readonly introductions: Introductions,
    private readonly host: ReceiverHost,
  ) {
    this.members = at(topology.sites, self.site).servers;
    this.device = deviceKind(topology) && deviceNode(topology, self.site);
    this.reassemblies = topology.sites.map(() => new Reassembly());
  }

  receive(from: number, part: Part, timely: boolean, now: number): void {
    const { topology, self } = this;
    const hasCrossed = !this.members.includes(from);
    const mustPassOn = hasCrossed && topology.link === 'erasure';
    const gathers = topology.link === 'blink' || this.introductions.isOnRota(part.number);
    if (!(mustPassOn || gathers) || !this.isOnItsPath(from, part) || !this.host.wants(part)) return;
    const placement = placePart(topology, part, self.site);
    if (!placement || !isSealed(this.keys, placement.seal)) {
      this.blame(from, part);
      return;
    }
    if (mustPassOn) this.passOn(part, timely, now);
    if (!gathers || this.handled.has(nameOf(part))) return;
    const parts = at(this.reassemblies, part.site).add(part, placement);
    if (parts) this.introduce(part, parts, now);
  }

  /** Checks a set of parts that another server wants to have ordered. */
  isGenuine(parts: Part[]): boolean {
    const [first] = parts;
    const placement = placeParts(this.topology, parts, this.self.site);
    if (!first || !placement || !isSealed(this.keys, placement.seal)) return false;
    this.introductions.saw(nameOf(first));
    return true;
  }

  blockExecuted(): void {
    this.quotas.clear();
  }

  private isOnItsPath(from: number, part: Part): boolean {
    const { topology, self, members } = this;
    if (this.device !== undefined) return from === this.device;
    const sender = topology.servers[from];
    if (topology.link === 'blink') return sender?.site === part.site;
    if (sender?.site === self.site) return part.index % members.length === sender.seat;
    if (sender?.site !== part.site) return false;
    return (
      part.index % members.length === self.seat && part.index % sizeOf(topology, part.site) === sender.seat
    );
  }

  /** Without a hub, only we have heard this part, and the f+1 servers on the rota each need it. */
  private passOn(part: Part, timely: boolean, now: number): void {
    const { members, self } = this;
    const name = `${nameOf(part)} ${part.index}`;
    if (this.handled.has(name) || !this.spend(`passed ${part.site}`, part.data.length, now)) return;
    dropOldest(this.handled.add(name), MAX_REMEMBERED);
    const { oneCorrect } = quorumOf(members.length);
    const gatherers = members.filter(
      (_, seat) => seat !== self.seat && isOnRota(seat, members.length, part.number, oneCorrect),
    );
    // The class is only the sender's word, and large parts must not hold up our own ordering.
    this.host.send(gatherers, part, timely && part.data.length <= MAX_TIMELY_BYTES);
  }

  private introduce(part: Part, parts: Part[], now: number): void {
    const bytes = parts.reduce((sum, { data }) => sum + data.length, 0);
    // Each part may hold a few bytes of padding.
    if (bytes > MAX_BUNDLE_BYTES + 8 * parts.length || !this.spend(`introduced ${part.site}`, bytes, now))
      return;
    const name = nameOf(part);
    dropOldest(this.handled.add(name), MAX_REMEMBERED);
    const introduce = (): void => this.host.introduce(parts);
    if (this.topology.link === 'blink') introduce();
    else
      this.introductions.offer(
        { name, turn: part.number, isNeeded: () => this.host.wants(part), introduce },
        now,
      );
  }

  private spend(account: string, bytes: number, now: number): boolean {
    const paidUntil = this.paidUntil.get(account) ?? now;
    if (isSpent(paidUntil, now, HANDLING_BURST_MS)) return false;
    const spent = this.quotas.get(account) ?? { count: 0, bytes: 0 };
    if (spent.count >= COUNT_PER_BLOCK || spent.bytes >= BYTES_PER_BLOCK) return false;
    this.paidUntil.set(account, charge(paidUntil, now, HANDLING_COST_MS));
    this.quotas.set(account, { count: spent.count + 1, bytes: spent.bytes + bytes });
    return true;
  }

  /** Past a device, any of three parties may have spoiled the part, so we name only the way that it came. */
  private blame(from: number, part: Part): void {
    if (this.device === undefined) {
      this.host.caught(from, 'sent a part that its site did not seal');
      return;
    }
    // A hub passes on a part only from the server whose seat is the part's index.
    const site = this.topology.sites[part.site];
    const isHubbed = deviceKind(this.topology) === 'hub';
    const sender = isHubbed ? this.topology.servers[site?.servers[part.index] ?? -1]?.id : undefined;
    this.host.spoiled(sender ?? site?.name ?? 'no site');
  }
}
