// The built-in state machine: keys with values and revisions. A call that fails changes nothing.
import type { Variant } from '../codec/schema.js';
import { afterPrefix } from '../store/store.js';
import type { Meter } from './budget.js';
import {
  DEFERRED,
  FRAMING_BYTES,
  failure,
  MAX_PAGE_ENTRIES,
  type Operation,
  type Result,
  type StoredEntry,
} from './calls.js';
import type { RevisionChanges } from './client-protocol.js';
import type { Entries } from './entries.js';

/** A page with more than one entry stays within this. */
const PAGE_BYTES = 256 * 1024;
const DONE: Result = { type: 'done' };

export type KeyValueWrite = Variant<Operation, 'put' | 'delete' | 'add' | 'txn'>;

function parseInteger(decimal: string): number | undefined {
  const value = /^-?\d{1,16}$/.test(decimal) ? Number(decimal) : undefined;
  return Number.isSafeInteger(value) ? value : undefined;
}

export class KeyValue {
  constructor(
    private readonly entries: Entries,
    private readonly meter: Meter,
  ) {}

  /** A value that lies apart is read only if it is within `maxBytes`, and the budget. */
  get(key: string, maxBytes: number): Result {
    const head = this.entries.head(key);
    if (head?.isApart && (head.length > maxBytes || !this.meter.affords(head.length))) return DEFERRED;
    return { type: 'entry', entry: head && this.entries.whole(key, head) };
  }

  list({ prefix, after, limit }: Variant<Operation, 'list'>): Result {
    const from = after !== undefined && after >= prefix ? `${after}\0` : prefix;
    const to = afterPrefix(prefix);
    const entries: { key: string; entry: StoredEntry }[] = [];
    if (from >= to) return { type: 'page', entries, more: false };
    const maxEntries = Math.min(Math.max(limit, 1), MAX_PAGE_ENTRIES);
    let pageBytes = 0;
    for (const [key, head] of this.entries.range(from, to)) {
      pageBytes += key.length + head.bytes + FRAMING_BYTES;
      const isFull = entries.length >= maxEntries || (entries.length > 0 && pageBytes > PAGE_BYTES);
      if (isFull) return { type: 'page', entries, more: true };
      entries.push({ key, entry: this.entries.whole(key, head) });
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
    const old = this.entries.head(key);
    const createdRevision = old?.entry.createdRevision ?? revision;
    const version = (old?.entry.version ?? 0) + 1;
    this.entries.put(key, { revision, createdRevision, version, value }, old);
    changes.push({ key, value });
  }

  private delete(key: string, { changes }: RevisionChanges): boolean {
    const old = this.entries.head(key);
    if (!old) return false;
    this.entries.delete(key, old);
    changes.push({ key, value: undefined });
    return true;
  }

  private add(operation: Variant<Operation, 'add'>, made: RevisionChanges): Result {
    const amount = parseInteger(operation.amount);
    if (amount === undefined) return failure('INVALID', 'The amount to add must be a whole number.');
    const head = this.entries.head(operation.key);
    this.entries.moveApart(operation.key, head);
    // A value that lies apart is too long to be a number, and reads as empty here.
    const current = parseInteger(head?.entry.value.toString('latin1', 0, 18) ?? '0');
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
    const revisions = new Map<string, number>();
    /** False if the budget went on moving old values apart. The next attempt finds those values moved. */
    const look = (key: string): boolean => {
      if (revisions.has(key)) return true;
      const head = this.entries.head(key);
      revisions.set(key, head?.entry.revision ?? 0);
      return !(this.entries.moveApart(key, head) && this.meter.isExhausted);
    };
    for (const { key, revision } of operation.expect) {
      if (!look(key)) return DEFERRED;
      if (revisions.get(key) !== revision) return { type: 'txn', succeeded: false };
    }
    if (!operation.put.every(({ key }) => look(key)) || !operation.delete.every(look)) return DEFERRED;
    for (const { key, value } of operation.put) this.put(key, value, made);
    for (const key of operation.delete) this.delete(key, made);
    return { type: 'txn', succeeded: true };
  }
}
