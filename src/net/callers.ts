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
  /** A connection is behind past the first, or with anything unread once its key's together pass the second. */
  behindBytes?: number;
  keyBehindBytes?: number;
  /** A connection that leaves this much unread gets nothing more, and closes once it has read it. */
  unreadBytes: number;
  /** Past this in all, connections are cut: those furthest behind, of the key that is furthest behind. */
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

/** What one key's connections have unread. */
interface Arrears {
  bytes: number;
  connections: { connection: number; channel: Channel; bytes: number }[];
}

function keyOf(party: Party): number {
  return party.role === 'client' ? party.index : -1;
}

export class Callers {
  sentBytes = 0;
  receivedBytes = 0;
  private readonly channels = new Map<number, Channel>();
  private readonly countByKey = new Map<number, number>();
  private readonly outgoing = new Map<number, Buffer[]>();
  /** Connections that may still hold unsent bytes. */
  private readonly sending = new Map<number, Channel>();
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
    const key = keyOf(party);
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
        this.sending.delete(connection);
        this.countByKey.set(key, (this.countByKey.get(key) ?? 1) - 1);
        this.listener.closed(connection);
      },
    });
  }

  /** Holds a message until `flush`. One for a connection that has closed goes nowhere. */
  queue(connection: number, message: Buffer): void {
    const messages = this.outgoing.get(connection);
    if (messages) messages.push(message);
    else this.outgoing.set(connection, [message]);
  }

  /** The connections that should get nothing large for now. */
  behind(): Set<number> {
    const { behindBytes = Number.POSITIVE_INFINITY, keyBehindBytes = Number.POSITIVE_INFINITY } = this.limits;
    const found = new Set<number>();
    for (const key of this.arrears()) {
      for (const { connection, bytes } of key.connections) {
        if (bytes > behindBytes || key.bytes > keyBehindBytes) found.add(connection);
      }
    }
    return found;
  }

  flush(): void {
    if (this.outgoing.size === 0) return;
    this.cutSlowest();
    for (const [connection, messages] of this.outgoing) {
      const channel = this.channels.get(connection);
      if (!channel) continue;
      this.sending.set(connection, channel);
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

  private arrears(): Arrears[] {
    const byKey = new Map<number, Arrears>();
    for (const [connection, channel] of this.sending) {
      const bytes = channel.unsentBytes;
      if (bytes === 0) {
        this.sending.delete(connection);
        continue;
      }
      const key = byKey.get(keyOf(channel.remote)) ?? { bytes: 0, connections: [] };
      byKey.set(keyOf(channel.remote), key);
      key.bytes += bytes;
      key.connections.push({ connection, channel, bytes });
    }
    return [...byKey.values()];
  }

  private cutSlowest(): void {
    const keys = this.arrears();
    let excess = keys.reduce((sum, { bytes }) => sum + bytes, 0) - this.limits.totalUnreadBytes;
    if (excess <= 0) return;
    for (const { connections } of keys) connections.sort((left, right) => left.bytes - right.bytes);
    while (excess > 0) {
      const worst = keys.reduce((left, right) => (right.bytes > left.bytes ? right : left));
      const slowest = worst.connections.pop();
      if (!slowest) return;
      worst.bytes -= slowest.bytes;
      excess -= slowest.bytes;
      this.sending.delete(slowest.connection);
      this.listener.limited(slowest.channel.remote, 'it is not reading its replies');
      slowest.channel.close();
    }
  }
}
