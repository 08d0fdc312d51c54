// Connections that have not yet proved who they are. Anyone can open one, so they are few, short-lived,
// and started at a pace that leaves time for the protocol. Addresses take turns, and the address that
// holds the most pays for any overflow.
import type { Socket } from 'node:net';

export const MAX_STRANGERS = 2048;
export const HANDSHAKE_TIMEOUT_MS = 10_000;
/** A TLS handshake takes a millisecond or two of this thread. */
const PACE_MS = 2;

export interface AdmissionLimits {
  strangers: number;
  timeoutMs: number;
  /** No connection this young makes way for one from its own address, or a crowd would let none finish. */
  graceMs: number;
}

export const ADMISSION_LIMITS: AdmissionLimits = {
  strangers: MAX_STRANGERS,
  timeoutMs: HANDSHAKE_TIMEOUT_MS,
  graceMs: 3000,
};

interface Stranger {
  socket: Socket;
  host: string;
  arrivedAt: number;
  deadline: NodeJS.Timeout;
}

export class Admission {
  /** By remote host, then by remote port, oldest first. */
  private readonly strangers = new Map<string, Map<number | undefined, Stranger>>();
  /** Those whose handshake has not started, by host. The first host is next. */
  private readonly waiting = new Map<string, Set<Stranger>>();
  private pacer: NodeJS.Timeout | undefined;
  private count = 0;

  constructor(
    private readonly startHandshake: (socket: Socket) => void,
    private readonly limits = ADMISSION_LIMITS,
    /** Descriptors that are free for strangers just now. */
    private readonly room: () => number = () => Number.POSITIVE_INFINITY,
  ) {}

  get size(): number {
    return this.count;
  }

  /** Takes a paused socket. */
  arrive(socket: Socket): void {
    const { remoteAddress: host, remotePort: port } = socket;
    socket.on('error', () => socket.destroy());
    if (host === undefined) {
      socket.destroy();
      return;
    }
    this.forget(host, port)?.socket.destroy();
    const arrivedAt = performance.now();
    if (this.count >= Math.min(this.limits.strangers, this.room()) && !this.makeWayFor(host, arrivedAt)) {
      socket.destroy();
      return;
    }

    const deadline = setTimeout(() => socket.destroy(), this.limits.timeoutMs);
    const stranger = { socket, host, arrivedAt, deadline };
    this.strangers.set(host, (this.strangers.get(host) ?? new Map()).set(port, stranger));
    this.waiting.set(host, (this.waiting.get(host) ?? new Set<Stranger>()).add(stranger));
    this.count++;
    socket.once('close', () => {
      if (this.strangers.get(host)?.get(port) === stranger) this.forget(host, port);
    });
    if (!this.pacer) this.startNext();
  }

  /** The connection under this socket has proved itself. */
  admit(socket: Socket): void {
    this.forget(socket.remoteAddress ?? '', socket.remotePort);
  }

  close(): void {
    clearTimeout(this.pacer);
    for (const fromHost of this.strangers.values()) {
      for (const [port, { host }] of fromHost) this.forget(host, port)?.socket.destroy();
    }
  }

  private startNext(): void {
    this.pacer = undefined;
    const [queue] = this.waiting.values();
    const [stranger] = queue ?? [];
    if (!queue || !stranger) return;
    queue.delete(stranger);
    this.waiting.delete(stranger.host);
    if (queue.size > 0) this.waiting.set(stranger.host, queue);
    this.pacer = setTimeout(() => this.startNext(), PACE_MS);
    if (!stranger.socket.destroyed) this.startHandshake(stranger.socket);
  }

  /** Closes the oldest from the busiest address, unless the newcomer is the one to go. */
  private makeWayFor(host: string, now: number): boolean {
    const own = this.strangers.get(host);
    let crowded = own;
    for (const fromHost of this.strangers.values()) {
      if (fromHost.size > (crowded?.size ?? 0)) crowded = fromHost;
    }
    const [[port, oldest] = []] = crowded ?? [];
    if (!crowded || !oldest) return false;
    const isFair = crowded.size > (own?.size ?? 0) + 1;
    if (!isFair && now - oldest.arrivedAt < this.limits.graceMs) return false;
    this.forget(oldest.host, port)?.socket.destroy();
    return true;
  }

  private forget(host: string, port: number | undefined): Stranger | undefined {
    const fromHost = this.strangers.get(host);
    const stranger = fromHost?.get(port);
    if (!fromHost || !stranger) return undefined;
    clearTimeout(stranger.deadline);
    this.count--;
    fromHost.delete(port);
    if (fromHost.size === 0) this.strangers.delete(host);
    const queue = this.waiting.get(host);
    queue?.delete(stranger);
    if (queue?.size === 0) this.waiting.delete(host);
    return stranger;
  }
}
