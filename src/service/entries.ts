// How keys and their values are stored. From rules 2 on a large value lies apart from its key's record,
// so that only a call that returns the value has to read it.
import { Reader } from '../codec/bytes.js';
import { bytes, encode, struct, uint } from '../codec/schema.js';
import { Section, type Store } from '../store/store.js';
import { entry, entryHistory, type StoredEntry } from './calls.js';
import { TABLE } from './layout.js';

const MAX_INLINE_BYTES = 2048;
const EMPTY = Buffer.alloc(0);

/** An entry with an empty value, and then the length of the real one. */
const stub = struct({ history: entryHistory, empty: bytes(0), length: uint });

/** A key's record. Its `value` is empty if the real one lies apart. */
export interface Head {
  entry: StoredEntry;
  length: number;
  isApart: boolean;
  /** The size of the entry with its value in it. */
  bytes: number;
}

function headOf(stored: Buffer): Head {
  const reader = new Reader(stored);
  const found = entry.read(reader);
  if (reader.remaining === 0) {
    return { entry: found, length: found.value.length, isApart: false, bytes: stored.length };
  }
  const length = reader.uint();
  return { entry: found, length, isApart: true, bytes: stored.length - 1 + length };
}

export class Entries {
  private readonly heads: Store;
  private readonly values: Store;

  constructor(
    store: Store,
    private readonly keepsLargeApart: boolean,
  ) {
    this.heads = new Section(store, TABLE.entries);
    this.values = new Section(store, TABLE.values);
  }

  head(key: string): Head | undefined {
    const stored = this.heads.get(key);
    return stored && headOf(stored);
  }

  *range(from: string, to: string): Iterable<[string, Head]> {
    for (const [key, stored] of this.heads.range(from, to)) yield [key, headOf(stored)];
  }

  whole(key: string, head: Head): StoredEntry {
    if (!head.isApart) return head.entry;
    const value = this.values.get(key);
    if (!value) throw new Error(`The value of revision ${head.entry.revision} is missing from the store`);
    return { ...head.entry, value };
  }

  put(key: string, written: StoredEntry, old: Head | undefined): void {
    const { value } = written;
    if (this.belongsApart(value)) {
      this.values.put(key, value);
      this.heads.put(key, encode(stub, { history: written, empty: EMPTY, length: value.length }));
      return;
    }
    if (old?.isApart) this.values.delete(key);
    this.heads.put(key, encode(entry, written));
  }

  delete(key: string, old: Head): void {
    if (old.isApart) this.values.delete(key);
    this.heads.delete(key);
  }

  /** Moves a large value that was stored under rules 1 out of its record. False if there was none to move. */
  moveApart(key: string, head: Head | undefined): boolean {
    if (!head || !this.belongsApart(head.entry.value)) return false;
    this.put(key, head.entry, head);
    return true;
  }

  private belongsApart(value: Buffer): boolean {
    return this.keepsLargeApart && value.length > MAX_INLINE_BYTES;
  }
}
