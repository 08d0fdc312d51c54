// One server's duties on its site's links: which parts of a signed seal it sends, and to whom, and which
// arriving parts it introduces for ordering. Nothing here is replicated.
import type { PublicKeys } from '../crypto/keyring.js';
import { dropOldest } from '../store/bounded.js';
import { at, quorumOf } from '../topology/quorum.js';
import { deviceKind, deviceNode, type Server, type Topology } from '../topology/topology.js';
import { isOnDuty, sizeOf } from './geometry.js';
import { includes, type Part } from './messages.js';
import { type Packed, type PackedBundle, partOf, placePart } from './packing.js';
import { bundleName } from './reassembly.js';
import { isSealed } from './seal.js';

/** Under `hub`, how long the last f servers listen before they send their own parts. */
const OVERHEAR_MS = 40;
const MAX_HELD_BACK = 256;
const MAX_REMEMBERED = 4096;
/** What one other site may have us introduce between two of our blocks. */
const PARTS_PER_BLOCK = 256;
const BYTES_PER_BLOCK = 4 * 1024 * 1024;

export interface CarrierHost {
  send(nodes: number[], part: Part, timely: boolean): void;
  /** Whether the logical machine still lacks this part's bundle. */
  wants(part: Part): boolean;
  introduce(part: Part): void;
  caught(node: number, evidence: string): void;
  /** A bad part came through the devices, in the name of this server or site. */
  spoiled?(sender: string): void;
}

export class Carrier {
  private readonly size: number;
  private readonly device: number | undefined;
  private readonly heldBack = new Map<string, { part: Part; timely: boolean; sendAt: number }>();
  /** For our own recent bundles, the parts that the hub has carried. */
  private readonly overheard = new Map<string, Set<number>>();
  private readonly introduced = new Set<string>();
  private readonly quotas = new Map<number, { parts: number; bytes: number }>();

  constructor(
    private readonly topology: Topology,
    private readonly self: Server,
    private readonly keys: PublicKeys,
    private readonly host: CarrierHost,
  ) {
    this.size = sizeOf(topology, self.site);
    this.device = deviceKind(topology) && deviceNode(topology, self.site);
  }

  transmit(packed: Packed, signature: Buffer, now: number): void {
    const { seat } = this.self;
    packed.bundles.forEach((bundle, bundleIndex) => {
      const timely = bundle.lane !== 'bulk';
      if (this.device === undefined) {
        for (const [index, nodes] of this.directRecipients(bundle)) {
          this.host.send(nodes, partOf(packed, signature, bundleIndex, index), timely);
        }
        return;
      }
      const part = partOf(packed, signature, bundleIndex, this.topology.link === 'forwarder' ? 0 : seat);
      const firstSenders = this.size - quorumOf(this.size).faulty;
      if (this.topology.link !== 'hub' || isOnDuty(seat, this.size, part.number, firstSenders)) {
        this.host.send([this.device], part, timely);
        return;
      }
      dropOldest(
        this.heldBack.set(bundleName(part), { part, timely, sendAt: now + OVERHEAR_MS }),
        MAX_HELD_BACK,
      );
    });
  }

  /** By part: the servers that we send it to. Path j runs from seat j to seat j, each modulo its site's size. */
  private directRecipients(bundle: PackedBundle): Map<number, number[]> {
    const recipients = new Map<number, number[]>();
    const isBlink = this.topology.link === 'blink';
    for (const [site, pair] of bundle.pairs) {
      const { servers } = at(this.topology.sites, site);
      const paths =
        isBlink && pair !== undefined ? [pair] : Array(Math.max(this.size, servers.length)).keys();
      for (const path of paths) {
        if (path % this.size !== this.self.seat) continue;
        const index = isBlink ? 0 : path;
        recipients.set(index, [...(recipients.get(index) ?? []), at(servers, path % servers.length)]);
      }
    }
    return recipients;
  }

  /** Sends the held-back parts that turned out to be needed. Returns when to call again. */
  flush(now: number): number {
    for (const [name, { part, timely, sendAt }] of this.heldBack) {
      if (now < sendAt) return sendAt;
      this.heldBack.delete(name);
      const isNeeded = (this.overheard.get(name)?.size ?? 0) < this.size - quorumOf(this.size).faulty;
      if (isNeeded && this.device !== undefined) this.host.send([this.device], part, timely);
    }
    return Number.POSITIVE_INFINITY;
  }

  blockExecuted(): void {
    this.quotas.clear();
  }

  receive(from: number, part: Part): void {
    const { topology, self } = this;
    if (part.site === self.site) {
      if (from === this.device && topology.link === 'hub') this.overhear(part);
      return;
    }
    const name = `${part.site} ${bundleName(part)} ${part.index}`;
    if (!this.isOursToIntroduce(from, part) || this.introduced.has(name) || !this.host.wants(part)) return;
    const quota = this.quotas.get(part.site) ?? { parts: 0, bytes: 0 };
    if (quota.parts >= PARTS_PER_BLOCK || quota.bytes >= BYTES_PER_BLOCK) return;
    if (!this.isGenuine(part, self.site)) {
      this.blame(from, part);
      return;
    }
    this.quotas.set(part.site, { parts: quota.parts + 1, bytes: quota.bytes + part.data.length });
    dropOldest(this.introduced.add(name), MAX_REMEMBERED);
    this.host.introduce(part);
  }

  isGenuine(part: Part, receiver: number): boolean {
    const placement = placePart(this.topology, part, receiver);
    return placement !== undefined && isSealed(this.keys, placement.seal);
  }

  private isOursToIntroduce(from: number, part: Part): boolean {
    const { topology, self, size } = this;
    if (this.device !== undefined) {
      // Every server hears the device, so f+1 of them make sure of each part.
      return (
        from === this.device && isOnDuty(self.seat, size, part.number + part.index, quorumOf(size).oneCorrect)
      );
    }
    const sender = topology.servers[from];
    if (sender?.site !== part.site) return false;
    if (topology.link === 'blink') return true;
    return part.index % size === self.seat && part.index % sizeOf(topology, part.site) === sender.seat;
  }

  /** Past a device, any of three parties may have spoiled it, so we can name only its way here. */
  private blame(from: number, part: Part): void {
    if (this.device === undefined) {
      this.host.caught(from, 'sent a part that its site did not seal');
      return;
    }
    // A hub passes on a part only from the server whose seat is the part's index.
    const site = this.topology.sites[part.site];
    const isHubbed = deviceKind(this.topology) === 'hub';
    const sender = isHubbed ? this.topology.servers[site?.servers[part.index] ?? -1]?.id : undefined;
    this.host.spoiled?.(sender ?? site?.name ?? 'no site');
  }

  private overhear(part: Part): void {
    const receiver = this.topology.sites.find(({ index }) => includes(part.to, index));
    if (!receiver || !this.isGenuine(part, receiver.index)) return;
    const name = bundleName(part);
    const heard = this.overheard.get(name) ?? new Set<number>();
    dropOldest(this.overheard.set(name, heard.add(part.index)), MAX_HELD_BACK);
  }
}
