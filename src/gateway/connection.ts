// Serves one connection's requests in turn. Node hands over pipelined requests at once, and never says that
// one has ended if its connection closes first, so a request gets nothing until those before it are answered.
import type { Socket } from 'node:net';
import type { Exchange } from './http.js';

/** What a waiting request is charged: the most that Node holds of its headers and of its unread body. */
const WAITING_BYTES = 16 * 1024 + 64 * 1024;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

export class Connection {
  private readonly waiting: Exchange[] = [];
  private current: Exchange | undefined;
  private isClosing = false;

  /** `pipelined` is shared by all of a gateway's connections. */
  constructor(
    private readonly socket: Socket,
    private readonly pipelined: { heldBytes: number },
    private readonly serve: (exchange: Exchange) => Promise<void>,
  ) {
    socket.once('close', () => {
      this.takeNoMore();
      this.current?.abandon();
    });
  }

  accept(exchange: Exchange): void {
    if (!this.current && !this.isClosing) {
      void this.serveFrom(exchange);
    } else if (this.pipelined.heldBytes >= MAX_WAITING_BYTES) {
      this.socket.destroy();
    } else {
      this.pipelined.heldBytes += WAITING_BYTES;
      this.waiting.push(exchange);
      if (this.isClosing) exchange.request.resume();
    }
    if (this.socket.destroyed) this.takeNoMore();
  }

  /**
   * No request after the current one will be served. Their bodies are thrown away, since a socket that is
   * not read never shows that it has closed.
   */
  takeNoMore(): void {
    this.isClosing = true;
    for (const { request } of this.waiting) request.resume();
    if (this.socket.destroyed) this.pipelined.heldBytes -= WAITING_BYTES * this.waiting.splice(0).length;
  }

  private async serveFrom(first: Exchange): Promise<void> {
    for (this.current = first; this.current; this.current = this.next()) {
      await this.serve(this.current);
      await this.current.finish();
    }
  }

  private next(): Exchange | undefined {
    const exchange = this.isClosing || !this.socket.writable ? undefined : this.waiting.shift();
    if (exchange) this.pipelined.heldBytes -= WAITING_BYTES;
    return exchange;
  }
}
