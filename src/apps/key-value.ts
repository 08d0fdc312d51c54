// The built-in state machine: keys with values and revisions. A call that fails changes nothing.
import { Reader } from '../codec/bytes.js';
import { decode, encode, type Variant } from '../codec/schema.js';
import { afterPrefix, Section, type Store } from '../store/store.js';
import {
  entry,
  entryHistory,
  FRAMING_BYTES,
  failure,
  MAX_PAGE_ENTRIES,
  type Operation,
  type Result,
  type StoredEntry,
} from './calls.js';
import type { RevisionChanges } from './client-protocol.js';
import { TABLE } from './layout.js';

/** A page with more than one entry stays within this. */
const PAGE_BYTES = 256 * 1024;
const DONE: Result = { type: 'done' };

export type KeyValueWrite = Variant<Operation, 'put' | 'delete' | 'add' | 'txn'>;

function parseInteger(decimal: string): number | undefined {
  const value = /^-?\d{1,16}$/.test(decimal) ? Number(decimal) : undefined;
  return Number.isSafeInteger(value) ? value : undefined;
}

export class KeyValue {
  private readonly entries: Store;

  constructor(store: Store) {
    this.entries = new Section(store, TABLE.entries);
  }

  get(key: string): StoredEntry | undefined {
    const stored = this.entries.get(key);
    return stored && decode(entry, stored);
  }

  list({ prefix, after, limit }: Variant<Operation, 'list'>): Result {
    const from = after !== undefined && after >= prefix ? `${after}\0` : prefix;
    const to = afterPrefix(prefix);
    const entries: { key: string; entry: StoredEntry }[] = [];
    if (from >= to) return { type: 'page', entries, more: false };
    const maxEntries = Math.min(Math.max(limit, 1), MAX_PAGE_ENTRIES);
    let pageBytes = 0;
    for (const [key, stored] of this.entries.range(from, to)) {
      pageBytes += key.length + stored.length + FRAMING_BYTES;
      const isFull = entries.length >= maxEntries || (entries.length > 0 && pageBytes > PAGE_BYTES);
      if (isFull) return { type: 'page', entries, more: true };
      entries.push({ key, entry: decode(entry, stored) });
    }
    return { type: 'page', entries, more: false };
  }

  /** Runs a write at `made.revision`, and adds what it changed to `made.changes`. */
  write(operation: KeyValueWrite, made: RevisionChanges): Result {
    switch (operation.type) {
      case 'put':
        this.put(operation.key, operation.value, made);
        return DONE;
      case 'delete':
        return { type: 'deleted', existed: this.delete(operation.key, made) };
      case 'add':
        return this.add(operation, made);
      case 'txn':
        return this.transact(operation, made);
    }
  }

  private put(key: string, value: Buffer, { revision, changes }: RevisionChanges): void {
    const stored = this.entries.get(key);
    const old = stored && entryHistory.read(new Reader(stored));
    const createdRevision = old?.createdRevision ?? revision;
    const version = (old?.version ?? 0) + 1;
    this.entries.put(key, encode(entry, { revision, createdRevision, version, value }));
    changes.push({ key, value });
  }

  private delete(key: string, { changes }: RevisionChanges): boolean {
    if (!this.entries.get(key)) return false;
    this.entries.delete(key);
    changes.push({ key, value: undefined });
    return true;
  }

  private add(operation: Variant<Operation, 'add'>, made: RevisionChanges): Result {
    const amount = parseInteger(operation.amount);
    if (amount === undefined) return failure('INVALID', 'The amount to add must be a whole number.');
    const current = parseInteger(this.get(operation.key)?.value.toString('latin1', 0, 18) ?? '0');
    if (current === undefined) {
      return failure('NOT_A_NUMBER', 'The key holds something other than a whole number in decimal.');
    }
    if (!Number.isSafeInteger(current + amount)) {
      return failure('TOO_LARGE', 'The total would be further from zero than 2^53 - 1.');
    }
    const total = String(current + amount);
    this.put(operation.key, Buffer.from(total), made);
    return { type: 'total', total };
  }

  private transact(operation: Variant<Operation, 'txn'>, made: RevisionChanges): Result {
    const succeeded = operation.expect.every(
      ({ key, revision }) => (this.get(key)?.revision ?? 0) === revision,
    );
    if (succeeded) {
      for (const { key, value } of operation.put) this.put(key, value, made);
      for (const key of operation.delete) this.delete(key, made);
    }
    return { type: 'txn', succeeded };
  }
}
