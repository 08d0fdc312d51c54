// A channel over one WebSocket. An end with nothing to say sends an empty frame now and then, so
// silence means that the connection is dead. Time is counted in ticks, which stop when this process
// does: waking from a pause, it does not blame its peers.
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { Party } from '../topology/party.js';
import { type Channel, type ChannelListener, type Lane, MAX_FRAME_BYTES } from './channel.js';

export const TICK_MS = 1000;

const PEER_TICKS = { beat: 2, silence: 6 };
/** Clients are many, and their programs may hold up their event loops. */
const CLIENT_TICKS = { beat: 5, silence: 20 };
/** Even an idle client says who it is, but only one at work is sent anything. */
const BUSY_MS = { heard: 1000, answered: 10_000 };
const MAX_BEATS_PER_TICK = 100;
/** A frame, its header, and the rest of the read that completes it. */
const MAX_PARTIAL_BYTES = MAX_FRAME_BYTES + 256 * 1024;
const BEAT = Buffer.alloc(0);

/** For both ends. A frame is one WebSocket fragment, and may arrive in pieces of 256 bytes or more. */
export const SOCKET_OPTIONS = {
  maxPayload: MAX_FRAME_BYTES,
  maxFragments: 1,
  maxBufferedChunks: MAX_FRAME_BYTES / 256,
  perMessageDeflate: false,
  autoPong: false,
};

export class SocketChannel implements Channel {
  /** Until then it counts as in use. Heartbeats do not extend it. */
  busyUntil = performance.now() + BUSY_MS.heard;
  private listener: ChannelListener | undefined;
  /** Set once nothing more is to be delivered. */
  private closeReason: string | undefined;
  private isClosed = false;
  private partialBytes = 0;
  private silentTicks = 0;
  private quietTicks = 0;
  private beatsThisTick = 0;

  constructor(
    private readonly webSocket: WebSocket,
    socket: Duplex,
    readonly remote: Party,
    readonly lane: Lane,
    readonly remoteRun: string,
  ) {
    webSocket.pause();
    socket.prependListener('data', (chunk: Buffer) => this.countBytes(chunk.length));
    socket.on('data', () => this.reportPartial());
    webSocket.on('message', (frame: Buffer) => this.deliver(frame));
    webSocket.on('ping', () => this.close('it sent a ping, which is not in the protocol'));
    webSocket.on('pong', () => this.close('it sent a pong, which is not in the protocol'));
    webSocket.on('error', (error) => this.close(error.message));
    webSocket.on('close', () => {
      this.isClosed = true;
      this.closeReason ??= 'the other end closed the connection';
      this.listener?.closed(this.closeReason);
    });
  }

  get unsentBytes(): number {
    return this.isClosed ? 0 : this.webSocket.bufferedAmount;
  }

  listen(listener: ChannelListener): void {
    this.listener = listener;
    if (this.isClosed) queueMicrotask(() => listener.closed(this.closeReason ?? ''));
    this.resume();
  }

  send(frame: Buffer): void {
    if (this.webSocket.readyState !== this.webSocket.OPEN) return;
    this.quietTicks = 0;
    if (frame.length > 0) this.busyUntil = performance.now() + BUSY_MS.answered;
    this.webSocket.send(frame);
  }

  pause(): void {
    this.webSocket.pause();
  }

  resume(): void {
    this.webSocket.resume();
  }

  finish(): void {
    this.closeReason ??= 'this end closed the connection';
    this.webSocket.resume();
    this.webSocket.close();
  }

  close(reason = 'this end closed the connection'): void {
    this.closeReason ??= reason;
    this.webSocket.terminate();
  }

  tick(): void {
    const limits = this.lane === 'timely' || this.lane === 'bulk' ? PEER_TICKS : CLIENT_TICKS;
    this.beatsThisTick = 0;
    if (++this.quietTicks >= limits.beat && this.unsentBytes === 0) this.send(BEAT);
    if (!this.webSocket.isPaused && ++this.silentTicks > limits.silence) {
      this.close(`nothing was heard for ${(limits.silence * TICK_MS) / 1000} s`);
    }
  }

  private countBytes(bytes: number): void {
    this.silentTicks = 0;
    this.partialBytes += bytes;
    if (this.partialBytes > MAX_PARTIAL_BYTES) this.close('it sent a frame that never ends');
  }

  private reportPartial(): void {
    if (this.partialBytes > 0 && !this.closeReason) this.listener?.partial?.(this.partialBytes);
  }

  private deliver(frame: Buffer): void {
    this.partialBytes = 0;
    if (this.closeReason) return;
    if (frame.length > 0) {
      this.busyUntil = Math.max(this.busyUntil, performance.now() + BUSY_MS.heard);
      this.listener?.frame(frame);
    } else if (++this.beatsThisTick > MAX_BEATS_PER_TICK) {
      this.close('it sent a flood of heartbeats');
    }
  }
}
