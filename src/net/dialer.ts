// A client's or the operator's connection to one server: lists of encoded messages, both ways, over a
// channel that is reopened whenever it breaks. Nothing is queued while it is broken.
import type { Channel, Transport } from './channel.js';
import { packFrames, unpackFrame } from './frame.js';
import { Redialer } from './redialer.js';

/** A server that leaves this much unread is treated as gone. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

/** A server sends no more than this in a frame, so a faulty one cannot make a client hold millions. */
export const MAX_REPLIES_PER_FRAME = 16_384;

export interface DialerListener {
  /** The server has forgotten any earlier connection: send again whatever is pending. */
  opened(): void;
  messages(messages: Buffer[]): void;
  /** The connection broke, or an attempt to open it failed. Another attempt follows. */
  closed(reason: string): void;
}

export class Dialer {
  private channel: Channel | undefined;
  private readonly redialer: Redialer;

  /** Starts to connect. The listener is never called from inside a call on the dialer, nor after `close`. */
  constructor(
    transport: Transport,
    server: number,
    lane: 'client' | 'control',
    private readonly listener: DialerListener,
  ) {
    this.redialer = new Redialer(transport, server, lane, {
      opened: (channel, broken) => this.adopt(channel, broken),
      failed: (reason) => listener.closed(reason),
    });
  }

  get isOpen(): boolean {
    return this.channel !== undefined;
  }

  /** False if the messages were dropped, in which case `opened` will follow. */
  send(messages: readonly Buffer[]): boolean {
    const { channel } = this;
    if (!channel) return false;
    if (channel.unsentBytes > MAX_UNSENT_BYTES) {
      channel.close();
      return false;
    }
    for (const frame of packFrames(messages)) channel.send(frame);
    return true;
  }

  /** What was sent may still leave, unless the transport is closed too. */
  close(): void {
    this.redialer.stop();
    this.channel?.finish();
    this.channel = undefined;
  }

  private adopt(channel: Channel, broken: () => void): void {
    this.channel = channel;
    channel.listen({
      frame: (frame) => {
        if (this.channel !== channel) return;
        const messages = unpackFrame(frame, MAX_REPLIES_PER_FRAME);
        if (messages) this.listener.messages(messages);
        else channel.close();
      },
      closed: (reason) => {
        if (this.channel !== channel) return;
        this.channel = undefined;
        broken();
        this.listener.closed(reason);
      },
    });
    this.listener.opened();
  }
}
