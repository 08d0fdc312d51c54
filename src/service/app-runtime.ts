// Runs the user's state machine. Each call is a transaction over the app's own keys: whatever it throws
// or returns, the store gets all of its writes or none, and the caller gets a bounded result.
import { Overlay } from '../store/overlay.js';
import { afterPrefix, Section, type Store, type StoreReader, type Writes } from '../store/store.js';
import type { App, AppContext, AppStore, Json } from './app.js';
import { type Meter, MeteredStore } from './budget.js';
import {
  failure,
  fromStoreKey,
  isWellFormed,
  MAX_ERROR_BYTES,
  MAX_INVOKE_RESULT_BYTES,
  MAX_KEY_BYTES,
  MAX_KEYS_PER_REQUEST,
  MAX_PAYLOAD_BYTES,
  type Result,
  toStoreKey,
} from './calls.js';
import { TABLE } from './layout.js';

/** Deeper input is refused, since it might overflow the stack on one server and not on another. */
export const MAX_JSON_DEPTH = 64;
/** What one call may draw on its key's budget by reading. */
export const MAX_APP_READ_BYTES = 64 * 1024 * 1024;
/** What each key that a call writes or deletes costs, beside its bytes. */
const WRITE_COST_BYTES = 128;
const RAN_AWAY = 'The call read more than 64 MiB, or overflowed the call stack. Do less in one call.';
const NO_APP = failure('INVALID', 'This cluster has no state machine. Name one with `app:` in its topology.');
const NO_QUERY = failure('INVALID', "This cluster's state machine exports no `query` function.");

export function isShallow(value: unknown, levels = MAX_JSON_DEPTH): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return levels > 0 && Object.values(value).every((inner) => isShallow(inner, levels - 1));
}

function parseInput(input: Buffer): Json | undefined {
  try {
    const parsed: Json = JSON.parse(input.toString());
    return isShallow(parsed) ? parsed : undefined;
  } catch {
    return undefined;
  }
}

function describe(thrown: unknown): string {
  try {
    const message = String(thrown instanceof Error ? thrown.message : thrown);
    // A UTF-16 unit takes at most three bytes.
    return message.slice(0, MAX_ERROR_BYTES / 3);
  } catch {
    return 'The state machine threw something that is not an error.';
  }
}

/** Endless recursion is the app's error, even when the stack happens to run out inside the store. */
function isStackOverflow(error: unknown): boolean {
  try {
    return error instanceof RangeError && error.message.includes('call stack');
  } catch {
    // An app may throw anything.
    return false;
  }
}

function storeKey(key: unknown): string {
  if (typeof key !== 'string' || !isWellFormed(key)) throw new Error('A key must be well-formed text.');
  const stored = toStoreKey(key);
  if (stored.length > MAX_KEY_BYTES) throw new Error(`A key may have ${MAX_KEY_BYTES} bytes at most.`);
  return stored;
}

class Transaction {
  readonly changes: Overlay;
  /** A failure of this server's disk, which is no result of the call even if the app catches it. */
  storeFailure: unknown;

  constructor(
    base: StoreReader,
    private readonly writable: boolean,
    readonly hasReadTooMuch: () => boolean,
  ) {
    this.changes = new Overlay(base);
  }

  readonly store: AppStore = {
    get: (key) => {
      const name = storeKey(key);
      const stored = this.reading(() => this.changes.get(name));
      return stored && JSON.parse(stored.toString());
    },
    list: (prefix = '', { after, limit = Number.POSITIVE_INFINITY } = {}) => {
      const start = storeKey(prefix);
      const last = after === undefined ? undefined : storeKey(after);
      const from = last !== undefined && last >= start ? `${last}\0` : start;
      // The conversion runs here, so that a bad argument is the app's error and not the disk's.
      const count = Number(limit);
      return this.reading(() => this.scan(from, afterPrefix(start), count));
    },
    put: (key, value) => {
      const name = storeKey(key);
      const json = JSON.stringify(value);
      if (json === undefined) throw new Error('A value must be JSON data. To remove a key, use `delete`.');
      const stored = Buffer.from(json);
      this.checkRoom(name.length + stored.length);
      this.changes.put(name, stored);
    },
    delete: (key) => {
      const name = storeKey(key);
      this.checkRoom(0);
      this.changes.delete(name);
    },
  };

  private checkRoom(bytes: number): void {
    if (!this.writable) throw new Error('A query cannot write.');
    if (this.changes.writtenBytes + bytes > MAX_PAYLOAD_BYTES || this.changes.size >= MAX_KEYS_PER_REQUEST) {
      throw new Error(`One operation may write 1 MiB, in ${MAX_KEYS_PER_REQUEST} keys, at most.`);
    }
  }

  private scan(from: string, to: string, limit: number): { key: string; value: Json }[] {
    const entries: { key: string; value: Json }[] = [];
    if (from >= to) return entries;
    for (const [key, stored] of this.changes.range(from, to)) {
      if (entries.length >= limit || this.hasReadTooMuch()) break;
      entries.push({ key: fromStoreKey(key), value: JSON.parse(stored.toString()) });
    }
    return entries;
  }

  private reading<T>(read: () => T): T {
    if (this.hasReadTooMuch()) throw new Error(RAN_AWAY);
    let found: T;
    try {
      found = read();
    } catch (error) {
      this.storeFailure = error;
      throw error;
    }
    if (this.hasReadTooMuch()) throw new Error(RAN_AWAY);
    return found;
  }
}

function toResult(output: unknown, maxBytes: number, meter: Meter): Result {
  if (output instanceof Promise) {
    // Left unhandled, the promise's rejection would stop every server.
    output.catch(() => {});
    return failure('APP_ERROR', 'The state machine returned a promise, but it must be synchronous.');
  }
  const json = Buffer.from(JSON.stringify(output) ?? '');
  meter.charge(json.length);
  if (json.length <= maxBytes) return { type: 'output', output: json };
  return failure('TOO_LARGE', `The state machine returned ${json.length} bytes, and may return ${maxBytes}.`);
}

export class AppRuntime {
  private readonly data: Store;

  constructor(
    store: Store,
    private readonly app: App | undefined,
    private readonly meter: Meter,
    private readonly maxReadBytes: number,
  ) {
    this.data = new Section(new MeteredStore(store, meter), TABLE.app);
  }

  /** Adds what the call wrote to `written`. */
  invoke(input: Buffer, context: AppContext, written: Writes): Result {
    const { app } = this;
    if (!app) return NO_APP;
    const transaction = this.begin(true);
    const result = this.run(transaction, input, MAX_INVOKE_RESULT_BYTES, (operation) =>
      app.apply(transaction.store, operation, context),
    );
    if (result.type === 'error') return result;
    for (const [key, value] of transaction.changes.take()) {
      if (value) this.data.put(key, value);
      else this.data.delete(key);
      written.set(key, value);
    }
    return result;
  }

  query(input: Buffer, context: AppContext): Result {
    const { app } = this;
    if (!app?.query) return app ? NO_QUERY : NO_APP;
    const transaction = this.begin(false);
    return this.run(transaction, input, MAX_PAYLOAD_BYTES, (question) =>
      app.query?.(transaction.store, question, context),
    );
  }

  private begin(writable: boolean): Transaction {
    const limit = this.meter.drawn + this.maxReadBytes;
    return new Transaction(this.data, writable, () => this.meter.drawn > limit);
  }

  private run(
    transaction: Transaction,
    input: Buffer,
    maxBytes: number,
    call: (parsed: Json) => unknown,
  ): Result {
    const parsed = parseInput(input);
    if (parsed === undefined) {
      return failure('INVALID', `The input must be JSON, nested at most ${MAX_JSON_DEPTH} deep.`);
    }
    let result: Result;
    let hasOverflowed = false;
    try {
      result = toResult(call(parsed), maxBytes, this.meter);
    } catch (thrown) {
      result = failure('APP_ERROR', describe(thrown));
      hasOverflowed = isStackOverflow(thrown);
    }
    const { storeFailure, changes } = transaction;
    this.meter.charge(changes.writtenBytes + changes.size * WRITE_COST_BYTES);
    if (storeFailure && !isStackOverflow(storeFailure)) throw storeFailure;
    const isBounded = Number.isFinite(this.maxReadBytes);
    if (!isBounded || !(hasOverflowed || transaction.hasReadTooMuch())) return result;
    // Servers' stacks run out at different depths, so the outcome must show neither how much the call had
    // read, nor which of the two limits it met first.
    this.meter.exhaust();
    return failure('APP_ERROR', RAN_AWAY);
  }
}
