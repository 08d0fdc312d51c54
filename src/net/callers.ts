// The connections that clients and the operator have opened to a server. Their number is bounded, for
// each key and in all, and so is what they leave unread.
import type { Party } from '../topology/party.js';
import type { Channel } from './channel.js';
import { MAX_REPLIES_PER_FRAME } from './dialer.js';
import { packFrames } from './frame.js';
import type { Inbox } from './inbox.js';

export interface CallerLimits {
  perKey: number;
  /** Past this, only a key with less than an equal share may connect, so twice this is never passed. */
  total: number;
  /** A connection that leaves this much unread gets nothing more, and closes once it has read it. */
  unreadBytes: number;
  /** Past this in all, the connections that are furthest behind are cut. */
  totalUnreadBytes: number;
}

export interface CallerListener {
  opened(connection: number, party: Party): void;
  /** False if the message was malformed. */
  message(connection: number, message: Buffer, party: Party): boolean;
  closed(connection: number): void;
  /** A limit was enforced. */
  limited(party: Party, reason: string): void;
}

export class Callers {
  sentBytes = 0;
  receivedBytes = 0;
  private readonly channels = new Map<number, Channel>();
  private readonly countByKey = new Map<number, number>();
  private readonly outgoing = new Map<Channel, Buffer[]>();
  /** Channels that may still hold unsent bytes. */
  private readonly behind = new Set<Channel>();
  private nextConnection = 1;

  constructor(
    private readonly inbox: Inbox,
    private readonly keyCount: number,
    private readonly limits: CallerLimits,
    private readonly listener: CallerListener,
  ) {}

  get size(): number {
    return this.channels.size;
  }

  accept(channel: Channel): void {
    const party = channel.remote;
    const key = party.role === 'client' ? party.index : -1;
    const held = this.countByKey.get(key) ?? 0;
    const { perKey, total } = this.limits;
    if (held >= perKey || (this.size >= total && held >= total / this.keyCount)) {
      this.listener.limited(party, `its key already has ${held} connections`);
      channel.close();
      return;
    }
    const connection = this.nextConnection++;
    this.channels.set(connection, channel);
    this.countByKey.set(key, held + 1);
    this.listener.opened(connection, party);
    this.inbox.attach(channel, {
      message: (message) => {
        this.receivedBytes += message.length;
        return this.listener.message(connection, message, party);
      },
      closed: () => {
        this.channels.delete(connection);
        this.behind.delete(channel);
        this.countByKey.set(key, (this.countByKey.get(key) ?? 1) - 1);
        this.listener.closed(connection);
      },
    });
  }

  /** Holds a message until `flush`. One for a connection that has closed goes nowhere. */
  queue(connection: number, message: Buffer): void {
    const channel = this.channels.get(connection);
    if (!channel) return;
    const messages = this.outgoing.get(channel);
    if (messages) messages.push(message);
    else this.outgoing.set(channel, [message]);
  }

  flush(): void {
    if (this.outgoing.size === 0) return;
    this.cutSlowest();
    for (const [channel, messages] of this.outgoing) {
      this.behind.add(channel);
      for (let start = 0; start < messages.length; start += MAX_REPLIES_PER_FRAME) {
        this.send(channel, messages.slice(start, start + MAX_REPLIES_PER_FRAME));
      }
    }
    this.outgoing.clear();
  }

  closeAll(): void {
    for (const channel of this.channels.values()) channel.close();
  }

  /** Closing, where a peer's link would drop, keeps a watcher from ever seeing a gap. */
  private send(channel: Channel, messages: Buffer[]): void {
    for (const frame of packFrames(messages)) {
      if (channel.unsentBytes > this.limits.unreadBytes) {
        this.listener.limited(channel.remote, 'it is not reading its replies');
        channel.finish();
        return;
      }
      this.sentBytes += frame.length;
      channel.send(frame);
    }
  }

  private cutSlowest(): void {
    let unreadBytes = 0;
    for (const channel of this.behind) {
      unreadBytes += channel.unsentBytes;
      if (channel.unsentBytes === 0) this.behind.delete(channel);
    }
    if (unreadBytes <= this.limits.totalUnreadBytes) return;
    for (const channel of [...this.behind].sort((left, right) => right.unsentBytes - left.unsentBytes)) {
      unreadBytes -= channel.unsentBytes;
      this.behind.delete(channel);
      this.listener.limited(channel.remote, 'it is not reading its replies');
      channel.close();
      if (unreadBytes <= this.limits.totalUnreadBytes) return;
    }
  }
}
