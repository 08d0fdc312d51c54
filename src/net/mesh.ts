// A node's channels to its neighbours: one for each class of traffic, kept open for ever. Sending never
// waits and never grows without bound; what cannot leave is dropped, and the protocols repair the loss.
import type { Topology } from '../topology/topology.js';
import { ALARM_TOLERANCE_MS, Alarm } from './alarm.js';
import type { Channel, PeerLane, Transport } from './channel.js';
import { packFrames } from './frame.js';
import type { Inbox } from './inbox.js';
import { neighbours, nodeName, nodeOfParty } from './nodes.js';
import { Redialer } from './redialer.js';
import { Shaper } from './shaper.js';

/** A link takes no new frame while it holds this much, in its socket or under emulated delay. */
export const MAX_LINK_BACKLOG_BYTES = 8 * 1024 * 1024;

export interface MeshListener {
  /** False if the message was malformed. */
  message(from: number, message: Buffer): boolean;
  /** Both of a neighbour's channels are open. */
  connected(node: number): void;
  /** Its timely channel has closed. */
  lost?: ((node: number) => void) | undefined;
  trouble(node: number, reason: string): void;
}

/** One class of traffic with one neighbour. */
export class Link {
  sentBytes = 0;
  receivedBytes = 0;
  droppedFrames = 0;
  channel: Channel | undefined;
  redialer: Redialer | undefined;
  /** This turn's messages. */
  outgoing: Buffer[] = [];
  /** Frames under emulated delay, soonest first. */
  readonly delayed: { dueAt: number; frame: Buffer }[] = [];
  delayedBytes = 0;

  constructor(
    readonly node: number,
    readonly lane: PeerLane,
  ) {}

  get backlogBytes(): number {
    return this.delayedBytes + (this.channel?.unsentBytes ?? 0);
  }
}

export class Mesh {
  /** The timely ones come first. */
  readonly links: Link[];
  private readonly byNode = new Map<number | undefined, Record<PeerLane, Link>>();
  private readonly shaper: Shaper;
  private readonly alarm = new Alarm(() => this.releaseDelayed());
  private isClosed = false;

  constructor(
    private readonly topology: Topology,
    private readonly self: number,
    private readonly inbox: Inbox,
    private readonly listener: MeshListener,
  ) {
    for (const node of neighbours(topology, self)) {
      this.byNode.set(node, { timely: new Link(node, 'timely'), bulk: new Link(node, 'bulk') });
    }
    const pairs = [...this.byNode.values()];
    this.links = [...pairs.map(({ timely }) => timely), ...pairs.map(({ bulk }) => bulk)];
    this.shaper = new Shaper(topology, { random: Math.random, perProcess: true });
  }

  /**
   * Of two neighbours, one dials the timely channel and the other the bulk one. So whichever restarts
   * calls the other at once, which then calls back without waiting for its next attempt.
   */
  dial(transport: Transport): void {
    for (const link of this.links) {
      if (!this.dials(link)) continue;
      link.redialer = new Redialer(transport, link.node, link.lane, {
        opened: (channel, broken) => this.adopt(link, channel, broken),
        failed: (reason) => this.listener.trouble(link.node, reason),
      });
    }
  }

  accept(channel: Channel): void {
    const pair = this.byNode.get(nodeOfParty(this.topology, channel.remote));
    const link = channel.lane === 'timely' ? pair?.timely : pair?.bulk;
    if (!link || this.dials(link)) {
      channel.close();
      return;
    }
    const sibling = this.siblingOf(link);
    // A channel to the neighbour's previous run is dead, although no packet may ever say so.
    if (sibling.channel && sibling.channel.remoteRun !== channel.remoteRun) sibling.channel.close();
    sibling.redialer?.hurry();
    this.adopt(link, channel);
  }

  /** Holds a message until `flush`. One for a node that is no neighbour goes nowhere. */
  queue(to: number, timely: boolean, message: Buffer): void {
    this.byNode.get(to)?.[timely ? 'timely' : 'bulk'].outgoing.push(message);
  }

  /** Sends each link's messages as one frame, if they fit in one. */
  flush(): void {
    const now = performance.now();
    for (const link of this.links) {
      if (link.outgoing.length === 0) continue;
      for (const frame of packFrames(link.outgoing)) this.shape(link, frame, now);
      link.outgoing = [];
    }
    this.releaseDelayed();
  }

  close(): void {
    this.isClosed = true;
    this.alarm.clear();
    for (const link of this.links) {
      link.redialer?.stop();
      link.channel?.close();
    }
  }

  private dials(link: Link): boolean {
    return link.lane === (this.self < link.node ? 'timely' : 'bulk');
  }

  private siblingOf(link: Link): Link {
    return this.byNode.get(link.node)?.[link.lane === 'timely' ? 'bulk' : 'timely'] as Link;
  }

  private adopt(link: Link, channel: Channel, broken?: () => void): void {
    link.channel?.close();
    link.channel = channel;
    this.inbox.attach(channel, {
      message: (message) => {
        link.receivedBytes += message.length;
        return this.listener.message(link.node, message);
      },
      closed: (reason) => {
        if (link.channel !== channel || this.isClosed) return;
        link.channel = undefined;
        this.listener.trouble(link.node, `Lost ${nodeName(this.topology, link.node)}: ${reason}`);
        if (link.lane === 'timely') this.listener.lost?.(link.node);
        broken?.();
      },
    });
    if (this.siblingOf(link).channel?.remoteRun === channel.remoteRun) this.listener.connected(link.node);
  }

  private shape(link: Link, frame: Buffer, now: number): void {
    const hasRoom = link.channel && link.backlogBytes < MAX_LINK_BACKLOG_BYTES;
    const timely = link.lane === 'timely';
    const dueAt = hasRoom ? this.shaper.arrival(this.self, link.node, frame.length, timely, now) : undefined;
    if (dueAt === undefined) {
      link.droppedFrames++;
    } else if (dueAt <= now) {
      this.transmit(link, frame);
    } else {
      link.delayed.push({ dueAt: dueAt - ALARM_TOLERANCE_MS, frame });
      link.delayedBytes += frame.length;
    }
  }

  private releaseDelayed(): void {
    const now = performance.now();
    let nextAt = Number.POSITIVE_INFINITY;
    for (const link of this.links) {
      for (let first = link.delayed[0]; first && first.dueAt <= now; first = link.delayed[0]) {
        link.delayed.shift();
        link.delayedBytes -= first.frame.length;
        this.transmit(link, first.frame);
      }
      nextAt = Math.min(nextAt, link.delayed[0]?.dueAt ?? nextAt);
    }
    this.alarm.set(nextAt);
  }

  private transmit(link: Link, frame: Buffer): void {
    if (link.channel) link.sentBytes += frame.length;
    else link.droppedFrames++;
    link.channel?.send(frame);
  }
}
