// The ordered key-value store that every protocol and state machine keeps its data in.
// A key is a string of bytes, one Latin-1 character each, so JavaScript's order is the disk's order.
// Values are never changed in place.

export interface StoreReader {
  get(key: string): Buffer | undefined;
  /** Entries with `from <= key < to`, in order and lazily. Finish or leave the loop before writing. */
  range(from: string, to: string): Iterable<[key: string, value: Buffer]>;
}

export interface Store extends StoreReader {
  put(key: string, value: Buffer): void;
  delete(key: string): void;
}

/** Changes to make as one; `undefined` deletes. */
export type Writes = Map<string, Buffer | undefined>;

/** The longest key that a state machine's runtime may use; the disk's limit leaves room for prefixes. */
export const MAX_STORE_KEY_BYTES = 1800;

/** The largest value that it may store, which is what one chunk of a state transfer can carry. */
export const MAX_STORE_VALUE_BYTES = 1280 * 1024;

/** Sorts after every key. */
export const END = '\xff'.repeat(1900);

/** The first key after all those that start with `prefix`. */
export function afterPrefix(prefix: string): string {
  for (let index = prefix.length - 1; index >= 0; index--) {
    const code = prefix.charCodeAt(index);
    if (code < 255) return prefix.slice(0, index) + String.fromCharCode(code + 1);
  }
  return END;
}

/** A number as seven bytes that sort as the number does. */
export function numberKey(value: number): string {
  const high = Math.floor(value / 2 ** 32);
  const low = value >>> 0;
  return String.fromCharCode(
    high >>> 16,
    (high >>> 8) & 255,
    high & 255,
    low >>> 24,
    (low >>> 16) & 255,
    (low >>> 8) & 255,
    low & 255,
  );
}

/** The number at the end of a key. */
export function keyNumber(key: string): number {
  let value = 0;
  for (let index = key.length - 7; index < key.length; index++) value = value * 256 + key.charCodeAt(index);
  return value;
}

/** The part of a store under one prefix, as a store of its own. */
export class Section implements Store {
  constructor(
    private readonly parent: Store,
    private readonly prefix: string,
  ) {}

  get(key: string): Buffer | undefined {
    return this.parent.get(this.prefix + key);
  }

  put(key: string, value: Buffer): void {
    this.parent.put(this.prefix + key, value);
  }

  delete(key: string): void {
    this.parent.delete(this.prefix + key);
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    const end = to === END ? afterPrefix(this.prefix) : this.prefix + to;
    for (const [key, value] of this.parent.range(this.prefix + from, end)) {
      yield [key.slice(this.prefix.length), value];
    }
  }
}

/** Deletes up to `limit` keys from the start of a range, and returns how many it deleted. */
export function deleteRange(store: Store, from: string, to: string, limit: number): number {
  const keys: string[] = [];
  for (const [key] of store.range(from, to)) {
    if (keys.push(key) >= limit) break;
  }
  for (const key of keys) store.delete(key);
  return keys.length;
}
