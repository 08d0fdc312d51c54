// One server's share of sending its site's seals: which parts it sends, and to whom. Nothing here is replicated.

import { at } from '../../base/at.js';
import { dropOldest } from '../../base/bounded.js';
import { quorumOf } from '../../base/quorum.js';
import { OVERHEAR_MS } from '../../base/tuning.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import { deviceKind, deviceNode, type Server, type Topology } from '../../topology/topology.js';
import { isOnRota, sizeOf } from '../geometry.js';
import { includes, type Part } from '../messages.js';
import { type Packed, type PackedBundle, partOf, placePart } from '../packing.js';
import { isSealed } from '../seal.js';
import { bundleName } from '../site/duplicates.js';

const MAX_HELD_BACK = 256;

export interface SenderHost {
  send(nodes: number[], part: Part, timely: boolean): void;
}

export class PartSender {
  private readonly size: number;
  private readonly device: number | undefined;
  private readonly heldBack = new Map<string, { part: Part; timely: boolean; sendAt: number }>();
  /** For our own recent bundles, the parts that the hub has carried. */
  private readonly overheard = new Map<string, Set<number>>();

  constructor(
    private readonly topology: Topology,
    private readonly self: Server,
    private readonly keys: PublicKeys,
    private readonly host: SenderHost,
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
      // The rota is just enough servers to decode. The rest listen, and step in if a part is missing.
      const firstSenders = this.size - quorumOf(this.size).faulty;
      if (this.topology.link !== 'hub' || isOnRota(seat, this.size, part.number, firstSenders)) {
        this.host.send([this.device], part, timely);
        return;
      }
      dropOldest(
        this.heldBack.set(bundleName(part), { part, timely, sendAt: now + OVERHEAR_MS }),
        MAX_HELD_BACK,
      );
    });
  }

  /**
   * By part index: the servers that we send that part to. Path j runs from seat j to seat j, each modulo its
   * site's size.
   */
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

  /** Takes one of our own site's parts, which the hub has carried. */
  overhear(from: number, part: Part): void {
    const { topology } = this;
    if (from !== this.device || topology.link !== 'hub') return;
    const receiver = topology.sites.find(({ index }) => includes(part.to, index));
    const placement = receiver && placePart(topology, part, receiver.index);
    if (!placement || !isSealed(this.keys, placement.seal)) return;
    const name = bundleName(part);
    const heard = this.overheard.get(name) ?? new Set<number>();
    dropOldest(this.overheard.set(name, heard.add(part.index)), MAX_HELD_BACK);
  }
}
