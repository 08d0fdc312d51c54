// One end of a state transfer, number 0 of four. The test speaks for the others, and reads what it says back.

import { LATEST_RULES } from '../../src/base/rules.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { TRANSFER_TUNING } from '../../src/replica/prime-configs.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { END } from '../../src/store/store.js';
import { chunk } from '../../src/transfer/messages.js';
import { Transfer } from '../../src/transfer/transfer.js';

export const { retryMs: RETRY_MS } = TRANSFER_TUNING.local;

export function chunkOf(position: number, from: string, contents: Record<string, string>, isLast: boolean) {
  const entries = Object.entries(contents).map(([key, value]) => ({ key, value: Buffer.from(value) }));
  const data = encode(chunk, { entries, isLast });
  return { type: 'chunk', position, from, digest: sha256(data), data };
}

export function contentsOf({ data }): Record<string, string> {
  return Object.fromEntries(decode(chunk, data).entries.map(({ key, value }) => [key, `${value}`]));
}

export class LoneEnd {
  now = 1000;
  rules = LATEST_RULES;
  position = 10;
  needsSnapshot = false;
  transfer: Transfer;
  readonly caught = [];
  readonly store = new Overlay(new MemoryDisk());
  private sent = [];

  constructor(private readonly settings = {}) {
    this.restart();
  }

  get state(): Record<string, string> {
    return Object.fromEntries(
      [...this.transfer.live.range('', END)].map(([key, value]) => [key, `${value}`]),
    );
  }

  restart(): this {
    const config = {
      ...TRANSFER_TUNING.local,
      peers: [1, 2, 3],
      vouchers: 2,
      chunkBytes: 20,
      ...this.settings,
    };
    const host = {
      rules: () => this.rules,
      position: () => this.position,
      needsSnapshot: () => this.needsSnapshot,
      isCatchingUp: () => false,
      save: () => this.transfer.live.put('at', Buffer.from(`${this.position}`)),
      restore: () => {
        this.position = Number(this.state.at);
        this.needsSnapshot = false;
      },
      send: (to, message) => to.length > 0 && this.sent.push({ to, ...message }),
      notify: (notice) => notice.type === 'caught' && this.caught.push(notice.culprit),
    };
    this.transfer = new Transfer(config, host, this.store);
    return this;
  }

  /** Each of these returns what it sent meanwhile. */
  hear(from: number, message) {
    this.transfer.receive(from, message, this.now);
    return this.wait(0);
  }

  wait(ms: number) {
    this.now += ms;
    this.transfer.flush(this.now);
    return this.sent.splice(0);
  }

  /** Moves on one position, with these changes. */
  execute(changes: Record<string, string | undefined> = {}) {
    for (const [key, value] of Object.entries(changes)) {
      if (value === undefined) this.transfer.live.delete(key);
      else this.transfer.live.put(key, Buffer.from(value));
    }
    this.position++;
    this.transfer.advanced(this.now);
    return this.wait(0);
  }
}
