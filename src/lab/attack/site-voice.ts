// Lets a wholly compromised site say what it likes. Its servers hand each other the parts that they would
// have sent, so that each can open every bundle. If the hooks change one, they pool their shares to seal
// the forgery, and carry it over the link as they would a true seal.

import { at } from '../../base/at.js';
import { dropOldest } from '../../base/bounded.js';
import { encode, tryDecode } from '../../codec/schema.js';
import {
  includes,
  type Lane,
  type LetterContent,
  letter,
  MAX_LETTERS_PER_SEAL,
  type Part,
} from '../../links/messages.js';
import {
  type BundlePlan,
  decodeBundle,
  pack,
  placePart,
  type Unpacked,
  unpack,
} from '../../links/packing.js';
import { signedBytes } from '../../links/seal.js';
import { PartSender } from '../../links/server/sender.js';
import { ThresholdSigner } from '../../links/server/signer.js';
import { bundleName } from '../../links/site/duplicates.js';
import { primeMessage, statement } from '../../prime/messages.js';
import type { ReplicaOptions, Send } from '../../replica/contract.js';
import type { PeerMessage } from '../../replica/messages.js';
import type { Server } from '../../topology/topology.js';
import { enclose, flatten, type Message } from './message.js';
import type { HandledPacket } from './run.js';

const MAX_BUNDLES = 256;
/** A true seal has at most this many bundles for each site, and a forged bundle becomes this many. */
const TRUE_BUNDLES_PER_SITE = 3;
const FORGED_BUNDLES_PER_SITE = 2;

export interface VoiceHost {
  isActive(): boolean;
  judge(site: number, message: Message): HandledPacket<Message>;
  send(send: Send, delayMs: number): void;
}

interface Gathering {
  parts: Map<number, Buffer>;
  /** Our own sends of it, which wait for the verdict. */
  held: Send[];
  verdict?: 'untouched' | 'forged';
}

/** What one site is to get: some letters at once, and some late. */
interface Delivery {
  site: number;
  prompt: Buffer[];
  late: Buffer[];
  delayMs: number;
}

export class SiteVoice {
  private readonly self: Server;
  private readonly members: number[];
  private readonly signer: ThresholdSigner;
  private readonly bundles = new Map<string, Gathering>();
  private now = 0;

  constructor(
    private readonly options: ReplicaOptions,
    private readonly host: VoiceHost,
  ) {
    const { topology, keys } = options;
    this.self = at(topology.servers, options.server);
    this.members = at(topology.sites, this.self.site).servers;
    this.signer = new ThresholdSigner(this.self.seat, this.members.length, keys, {
      send: (seats, message) => {
        const to = seats.map((seat) => at(this.members, seat));
        host.send({ to, message: { type: 'sealer', message }, timely: true }, 0);
      },
      isSignature: (message, signature) => keys.verifySite(this.self.site, message, signature),
      caught: () => {},
    });
  }

  /** True if it has taken charge of this send. */
  divert(send: Send, now: number): boolean {
    const { message } = send;
    if (message.type !== 'part' || message.part.site !== this.self.site || !this.host.isActive())
      return false;
    const to = this.members.filter((node) => node !== this.self.index);
    this.host.send({ to, message, timely: true }, 0);
    this.gather(message.part, now, send);
    return true;
  }

  /** True if the message was meant for it alone. */
  overhear(from: number, message: PeerMessage, now: number): boolean {
    if (!this.host.isActive() || !this.members.includes(from)) return false;
    if (message.type === 'sealer') this.signer.receive(this.members.indexOf(from), message.message, now);
    if (message.type !== 'part' || message.part.site !== this.self.site) return false;
    this.gather(message.part, now);
    return true;
  }

  flush(now: number): number {
    this.now = now;
    return this.signer.flush(now);
  }

  private gather(part: Part, now: number, own?: Send): void {
    const name = bundleName(part);
    const gathering: Gathering = this.bundles.get(name) ?? { parts: new Map(), held: [] };
    dropOldest(this.bundles.set(name, gathering), MAX_BUNDLES);
    this.now = now;
    if (own) gathering.held.push(own);
    gathering.verdict ??= this.open(part, gathering.parts.set(part.index, part.data));
    if (!gathering.verdict) return;
    gathering.parts.clear();
    const held = gathering.held.splice(0);
    if (gathering.verdict === 'untouched') for (const send of held) this.host.send(send, 0);
  }

  private open(part: Part, parts: Map<number, Buffer>): Gathering['verdict'] {
    const { topology } = this.options;
    const sites = topology.sites.map(({ index }) => index).filter((site) => includes(part.to, site));
    const placement = placePart(topology, part, sites[0] ?? this.self.site);
    if (!placement || parts.size < placement.code.needed) return undefined;
    const encoded = decodeBundle(parts, placement);
    const unpacked = encoded && unpack(encoded, placement.seal);
    if (!unpacked) return undefined;
    const judged = sites.map((site) => this.judgeLetters(site, unpacked));
    if (judged.every(({ isUntouched }) => isUntouched)) return 'untouched';
    this.forge(part, unpacked.lane, judged);
    return 'forged';
  }

  private judgeLetters(site: number, { entries }: Unpacked): Delivery & { isUntouched: boolean } {
    const delivery = { site, prompt: [] as Buffer[], late: [] as Buffer[], delayMs: 0, isUntouched: true };
    for (const entry of entries) {
      const opened = entry.type === 'letter' ? tryDecode(letter, entry.bytes) : undefined;
      if (!opened || !includes(opened.to, site)) continue;
      const message = this.messageOf(opened.content);
      const packet = message && this.host.judge(site, message);
      const content = packet?.replacement ? this.contentOf(packet.replacement) : opened.content;
      delivery.isUntouched &&= packet?.isUntouched ?? true;
      for (const delayMs of packet?.delays ?? [0]) {
        if (content)
          (delayMs > 0 ? delivery.late : delivery.prompt).push(encode(letter, { to: 1 << site, content }));
        delivery.delayMs = Math.max(delivery.delayMs, delayMs);
      }
    }
    return delivery;
  }

  private messageOf(content: LetterContent): Message | undefined {
    if (this.options.topology.wideArea !== 'prime') return undefined;
    if (content.type === 'statement') {
      const body = tryDecode(statement, content.body);
      return body && { ...body, signer: this.self.site, proof: Buffer.alloc(0) };
    }
    const message = content.type === 'protocol' ? tryDecode(primeMessage, content.body) : undefined;
    return message && flatten({ type: 'prime', message });
  }

  private contentOf(flat: Message): LetterContent | undefined {
    const envelope = enclose(flat);
    if (envelope.type !== 'prime') return undefined;
    const { message } = envelope;
    const isOurs = message.type === 'signed' && message.signer === this.self.site;
    if (isOurs) return { type: 'statement', body: encode(statement, message.statement) };
    return { type: 'protocol', body: encode(primeMessage, message) };
  }

  private forge(original: Part, lane: Lane, deliveries: Delivery[]): void {
    const { topology, keys } = this.options;
    const { site } = at(deliveries, 0);
    // Receivers take one bundle for each seal number and index, so blank ones push ours past all others.
    const blanks =
      topology.sites.length * (TRUE_BUNDLES_PER_SITE + FORGED_BUNDLES_PER_SITE * original.bundleIndex);
    const plans = Array.from(
      { length: blanks },
      (_, index): BundlePlan => ({ site, lane, relayTo: index + 1, letters: [], pair: undefined }),
    );
    const delays: (number | undefined)[] = plans.map(() => undefined);
    const letters: Buffer[] = [];
    for (const { site, prompt, late, delayMs } of deliveries) {
      for (const group of [prompt, late].filter(({ length }) => length > 0)) {
        const indexes = group.map((encoded) => letters.push(encoded) - 1);
        plans.push({ site, lane, relayTo: 0, letters: indexes, pair: undefined });
        delays.push(group === late ? delayMs : 0);
      }
    }
    if (letters.length === 0 || letters.length > MAX_LETTERS_PER_SEAL) return;
    const packed = pack(topology, this.self.site, original.number, letters, plans);
    const sender = new PartSender(topology, this.self, keys, {
      send: (to, part, timely) => {
        const delayMs = delays[part.bundleIndex];
        if (delayMs !== undefined)
          this.host.send({ to, message: { type: 'part', part, timely }, timely }, delayMs);
      },
    });
    this.signer.start(original.number, signedBytes(keys.clusterId, packed.header), this.now, (signature) => {
      sender.transmit(packed, signature, this.now);
      sender.flush(Number.POSITIVE_INFINITY);
    });
  }
}
