// The simulated network. Every message is really encoded, shaped as the topology says, judged by the
// rules in force, and decoded afresh for each receiver.

import { at } from '../../base/at.js';
import { encode, tryDecode } from '../../codec/schema.js';
import { Shaper } from '../../net/shaper.js';
import type { Send } from '../../replica/contract.js';
import { MAX_MESSAGE_BYTES, type PeerMessage, peerMessage } from '../../replica/messages.js';
import type { Topology } from '../../topology/topology.js';
import type { Clock } from '../clock.js';
import type { Random } from '../random.js';

/** A server, a device or a client: a name such as `east-1`, and the name of its site. */
export interface Place {
  readonly id: string;
  readonly site: string;
}

export interface Endpoint extends Place {
  /** Twins have one node number between them. */
  readonly node: number;
  deliver(from: number, message: PeerMessage, bytes: number, timely: boolean): void;
}

export interface Outgoing extends Send {
  encoded: Buffer;
}

export interface Packet {
  from: Endpoint;
  to: Endpoint;
  message: PeerMessage;
  bytes: number;
  timely: boolean;
}

/** Packets that are held back. Calling one delivers it. */
export type Held = (() => void)[];
/** What becomes of a packet. Nothing lets it pass. */
export type Fate = 'drop' | 'duplicate' | { delayMs: number } | { heldIn: Held } | undefined;
export type Rule = (packet: Packet) => Fate;
export type Cut = (from: Place, to: Place) => boolean;
/** Takes back a fault. */
export type Undo = () => void;

/**
 * What even an unshaped path takes. It varies so that seeds explore different interleavings, but by no
 * more than a turn lasts, so that only a rule reorders a connection.
 */
const MIN_WIRE_MS = 0.05;
const MAX_WIRE_MS = 0.1;
/** The length that precedes a message in its frame. */
const FRAMING_BYTES = 3;
const DUPLICATE_LAG_MS = 200;

export class Network {
  private readonly endpoints: Endpoint[][] = [];
  private readonly rules = new Set<Rule>();
  private readonly cuts = new Set<Cut>();
  private readonly taps = new Set<(packet: Packet) => void>();
  private readonly shaper: Shaper;
  /** Bytes sent, by the sender's site and then the receiver's. */
  private readonly traffic = new Map<string, Map<string, number>>();
  /** Messages sent, counting each receiver. */
  messages = 0;

  constructor(
    private readonly topology: Topology,
    private readonly clock: Clock,
    private readonly random: Random,
    private readonly maxMessages = Number.POSITIVE_INFINITY,
  ) {
    this.shaper = new Shaper(topology, { random: () => random.fraction() });
    for (const { name } of topology.sites) this.traffic.set(name, new Map());
  }

  attach(endpoint: Endpoint): Undo {
    const { node } = endpoint;
    this.endpoints[node] = [...(this.endpoints[node] ?? []), endpoint];
    return () => {
      this.endpoints[node] = at(this.endpoints, node).filter((other) => other !== endpoint);
    };
  }

  addRule(rule: Rule): Undo {
    this.rules.add(rule);
    return () => this.rules.delete(rule);
  }

  addCut(cut: Cut): Undo {
    this.cuts.add(cut);
    return () => this.cuts.delete(cut);
  }

  /** Shows every packet as it leaves, whatever then becomes of it. Healing does not end this. */
  addTap(tap: (packet: Packet) => void): Undo {
    this.taps.add(tap);
    return () => this.taps.delete(tap);
  }

  heal(): void {
    this.rules.clear();
    this.cuts.clear();
  }

  isCut(from: Place, to: Place): boolean {
    for (const cut of this.cuts) if (cut(from, to)) return true;
    return false;
  }

  /** Bytes sent from one site to another; leave a name out to sum over all other sites. */
  wideAreaBytes(fromSite?: string, toSite?: string): number {
    let total = 0;
    for (const [from, row] of this.traffic) {
      for (const [to, bytes] of row) {
        if (from !== to && from === (fromSite ?? from) && to === (toSite ?? to)) total += bytes;
      }
    }
    return total;
  }

  /** The one-way delay between a client and a server, which no bandwidth limit applies to. */
  clientDelayMs(clientSite: number, serverSite: number): number {
    if (clientSite === serverSite) return MAX_WIRE_MS;
    const { wan, pairs } = this.topology.emulate;
    const pair = pairs.find(({ sites }) => sites.includes(clientSite) && sites.includes(serverSite));
    return MAX_WIRE_MS + ((pair ?? wan)?.delayMs ?? 0);
  }

  /** Sends one turn's messages. A sender that is dying reaches only the nodes that `reaches` allows. */
  send(from: Endpoint, outgoing: Outgoing[], reaches?: (node: number) => boolean): void {
    const wireMs: number[] = [];
    for (const { to: nodes, message, timely, encoded } of outgoing) {
      const bytes = encoded.length + FRAMING_BYTES;
      for (const node of nodes) {
        const endpoints = this.endpoints[node];
        if (node === from.node || !endpoints)
          throw new Error(`${from.id} sent ${message.type} to node ${node}`);
        if (reaches && !reaches(node)) continue;
        this.count(from, at(endpoints, 0), bytes);
        const shaped = this.shaper.arrival(from.node, node, bytes, timely, this.clock.now);
        if (shaped === undefined) continue;
        wireMs[node] ??= MIN_WIRE_MS + this.random.fraction() * (MAX_WIRE_MS - MIN_WIRE_MS);
        const arrival = shaped + wireMs[node];
        for (const to of endpoints) this.carry({ from, to, message, bytes, timely }, encoded, arrival);
      }
    }
  }

  private count(from: Place, to: Place, bytes: number): void {
    const row = this.traffic.get(from.site);
    row?.set(to.site, (row.get(to.site) ?? 0) + bytes);
    if (++this.messages > this.maxMessages)
      throw new Error(`More than ${this.maxMessages} messages were sent`);
  }

  private carry(packet: Packet, encoded: Buffer, arrival: number): void {
    const { from, to, bytes, timely } = packet;
    for (const tap of this.taps) tap(packet);
    if (this.isCut(from, to)) return;
    const arrive = (): void => {
      const message = tryDecode(peerMessage, encoded);
      if (!message) throw new Error(`${from.id} sent a ${packet.message.type} that does not decode`);
      to.deliver(from.node, message, bytes, timely);
    };
    let time = arrival;
    let isDuplicated = false;
    for (const rule of this.rules) {
      const fate = rule(packet);
      if (fate === undefined) continue;
      if (fate === 'drop') return;
      if (fate === 'duplicate') isDuplicated = true;
      else if ('delayMs' in fate) time += fate.delayMs;
      else {
        fate.heldIn.push(() => this.clock.at(time, arrive));
        return;
      }
    }
    this.clock.at(time, arrive);
    if (isDuplicated) this.clock.at(time + this.random.fraction() * DUPLICATE_LAG_MS, arrive);
  }
}

export function encodeSend({ to, message, timely }: Send): Outgoing {
  const encoded = encode(peerMessage, message);
  if (encoded.length > MAX_MESSAGE_BYTES) {
    throw new RangeError(`A ${message.type} of ${encoded.length} bytes is too large to send`);
  }
  return { to, message, timely, encoded };
}
