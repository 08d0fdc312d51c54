// What one server does for its logical machine's links: it helps to sign each seal, sends its share of the
// parts, and brings back to the site's ordering whatever the machine must learn of. Nothing here is
// replicated.

import { at } from '../../base/at.js';
import type { ServerKeys } from '../../crypto/keyring.js';
import type { Part, SealHeader, SignedSeal } from '../../links/messages.js';
import { isSealed, proveLetter, signedBytes } from '../../links/seal.js';
import { Introductions } from '../../links/server/introductions.js';
import { Receiver } from '../../links/server/receiver.js';
import { PartSender } from '../../links/server/sender.js';
import { ThresholdSigner } from '../../links/server/signer.js';
import type { Seal } from '../../links/site/endpoint.js';
import type { Server, Topology } from '../../topology/topology.js';
import type { Notice, Send } from '../contract.js';
import type { LogicalMachine } from '../machine/logical-machine.js';
import type { Event } from '../messages.js';

/** How often every server takes up the seals whose signatures the machine is still waiting for. */
const UNSIGNED_CHECK_MS = 500;

export interface LinkDriverHost {
  machine(): LogicalMachine;
  introduce(event: Event): void;
  receiptSealed(statement: Buffer, proof: Buffer): void;
  send(send: Send): void;
  notify(notice: Notice): void;
}

export class LinkDriver {
  readonly signer: ThresholdSigner;
  readonly receiver: Receiver;
  private readonly sender: PartSender;
  private readonly introductions: Introductions;
  private checkAt = Number.POSITIVE_INFINITY;
  private unsignedAtLastCheck = new Set<number>();
  private now = 0;

  constructor(
    topology: Topology,
    private readonly self: Server,
    private readonly keys: ServerKeys,
    private readonly host: LinkDriverHost,
  ) {
    const { servers } = at(topology.sites, self.site);
    const caught = (node: number, evidence: string): void =>
      host.notify({ type: 'caught', level: 'site', culprit: at(topology.servers, node).id, evidence });
    this.signer = new ThresholdSigner(self.seat, servers.length, keys, {
      send: (seats, message) =>
        host.send({
          to: seats.map((seat) => at(servers, seat)),
          message: { type: 'sealer', message },
          timely: true,
        }),
      isSignature: (message, signature) => keys.verifySite(self.site, message, signature),
      caught: (seat, evidence) => caught(at(servers, seat), evidence),
    });
    const send = (to: number[], part: Part, timely: boolean): void =>
      host.send({ to, message: { type: 'part', part, timely }, timely });
    this.introductions = new Introductions(self.seat, servers.length);
    this.sender = new PartSender(topology, self, keys, { send });
    this.receiver = new Receiver(topology, self, keys, this.introductions, {
      send,
      wants: (part) => host.machine().endpoint.wants(part),
      introduce: (parts) => host.introduce({ type: 'parts', parts }),
      caught,
      spoiled: (sender) => host.notify({ type: 'spoiled', sender }),
    });
  }

  receive(from: number, part: Part, timely: boolean, now: number): void {
    if (part.site === this.self.site) this.sender.overhear(from, part);
    else this.receiver.receive(from, part, timely, now);
  }

  /** Checks the signature of one of our seals, which another server wants to have ordered. */
  isOurSeal(seal: SignedSeal): boolean {
    if (seal.site !== this.self.site || !isSealed(this.keys, seal)) return false;
    this.introductions.saw(`seal ${seal.number}`);
    return true;
  }

  sign({ packed, letters }: Seal, now: number): void {
    const { header, letterTree } = packed;
    this.now = now;
    this.signer.start(header.number, signedBytes(this.keys.clusterId, header), now, (signature) => {
      this.sender.transmit(packed, signature, this.now);
      if (this.introductions.isOnRota(header.number)) this.returnSignature(header, signature);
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
  flush(now: number, roundTripMs: number): number {
    this.now = now;
    this.signer.roundTripMs = roundTripMs;
    const { unsigned } = this.host.machine().state;
    if (now >= this.checkAt) {
      for (const [number, { header }] of unsigned) {
        if (!this.unsignedAtLastCheck.has(number)) continue;
        const message = signedBytes(this.keys.clusterId, header);
        this.signer.start(number, message, now, (signature) => this.returnSignature(header, signature));
      }
    }
    if (now >= this.checkAt || this.checkAt === Number.POSITIVE_INFINITY) {
      this.unsignedAtLastCheck = new Set(unsigned.keys());
      this.checkAt = unsigned.size > 0 ? now + UNSIGNED_CHECK_MS : Number.POSITIVE_INFINITY;
    }
    return Math.min(
      this.checkAt,
      this.signer.flush(now),
      this.sender.flush(now),
      this.introductions.flush(now, roundTripMs),
    );
  }

  private returnSignature(header: SealHeader, signature: Buffer): void {
    const isNeeded = (): boolean => this.host.machine().state.unsigned.has(header.number);
    const introduce = (): void => this.host.introduce({ type: 'sealed', seal: { ...header, signature } });
    const turn = header.number;
    if (isNeeded()) this.introductions.offer({ name: `seal ${turn}`, turn, isNeeded, introduce }, this.now);
  }
}
