// What one server does for its logical machine's links: it helps to sign each seal, carries its share of
// the parts, and brings back to the site's ordering whatever the machine must learn of.
import type { ServerKeys } from '../crypto/keyring.js';
import { Carrier } from '../links/carrier.js';
import { isOnDuty, sizeOf } from '../links/geometry.js';
import type { SealHeader } from '../links/messages.js';
import type { Seal } from '../links/post.js';
import { proveLetter, signedBytes } from '../links/seal.js';
import { Sealer } from '../links/sealer.js';
import { at, quorumOf } from '../topology/quorum.js';
import type { Server, Topology } from '../topology/topology.js';
import type { Notice, Send } from './host.js';
import type { LogicalMachine } from './logical-machine.js';
import type { Event } from './messages.js';

/** How often every server takes up the seals whose signatures the machine is still waiting for. */
const UNSIGNED_CHECK_MS = 500;

export interface DutiesHost {
  machine(): LogicalMachine;
  introduce(event: Event): void;
  receiptSealed(statement: Buffer, proof: Buffer): void;
  send(send: Send): void;
  notify(notice: Notice): void;
}

export class LinkDuties {
  readonly sealer: Sealer;
  readonly carrier: Carrier;
  private checkAt = Number.POSITIVE_INFINITY;
  private unsignedAtLastCheck = new Set<number>();
  private now = 0;

  constructor(
    private readonly topology: Topology,
    private readonly self: Server,
    private readonly keys: ServerKeys,
    private readonly host: DutiesHost,
  ) {
    const { servers } = at(topology.sites, self.site);
    const caught = (node: number, evidence: string): void =>
      host.notify({ type: 'caught', level: 'site', culprit: at(topology.servers, node).id, evidence });
    this.sealer = new Sealer(self.seat, servers.length, keys, {
      send: (seats, message) =>
        host.send({
          to: seats.map((seat) => at(servers, seat)),
          message: { type: 'sealer', message },
          timely: true,
        }),
      isSignature: (message, signature) => keys.verifySite(self.site, message, signature),
      caught: (seat, evidence) => caught(at(servers, seat), evidence),
    });
    this.carrier = new Carrier(topology, self, keys, {
      send: (to, part, timely) => host.send({ to, message: { type: 'part', part, timely }, timely }),
      wants: (part) => host.machine().post.wants(part),
      introduce: (part) => host.introduce({ type: 'part', part }),
      caught,
      spoiled: (sender) => host.notify({ type: 'spoiled', sender }),
    });
  }

  sign({ packed, letters }: Seal, now: number): void {
    const { header, letterTree } = packed;
    const size = sizeOf(this.topology, this.self.site);
    const isOursToReturn = isOnDuty(this.self.seat, size, header.number, quorumOf(size).oneCorrect);
    this.now = now;
    this.sealer.start(header.number, signedBytes(this.keys.clusterId, header), now, (signature) => {
      this.carrier.transmit(packed, signature, this.now);
      if (isOursToReturn) this.returnSignature(header, signature);
      letters.forEach(({ kind, to, keepsake }, index) => {
        if (kind !== 'receipt' || !keepsake) return;
        this.host.receiptSealed(
          keepsake,
          proveLetter({ ...header, signature }, letterTree, letters.length, index, to),
        );
      });
    });
  }

  /** Returns when to call again. */
  flush(now: number): number {
    this.now = now;
    const { unsigned } = this.host.machine().state;
    if (now >= this.checkAt) {
      for (const [number, { header }] of unsigned) {
        if (!this.unsignedAtLastCheck.has(number)) continue;
        const message = signedBytes(this.keys.clusterId, header);
        this.sealer.start(number, message, now, (signature) => this.returnSignature(header, signature));
      }
    }
    if (now >= this.checkAt || this.checkAt === Number.POSITIVE_INFINITY) {
      this.unsignedAtLastCheck = new Set(unsigned.keys());
      this.checkAt = unsigned.size > 0 ? now + UNSIGNED_CHECK_MS : Number.POSITIVE_INFINITY;
    }
    return Math.min(this.checkAt, this.sealer.flush(now), this.carrier.flush(now));
  }

  private returnSignature(header: SealHeader, signature: Buffer): void {
    if (this.host.machine().state.unsigned.has(header.number)) {
      this.host.introduce({ type: 'sealed', seal: { ...header, signature } });
    }
  }
}
