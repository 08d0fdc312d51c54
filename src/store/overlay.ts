// Changes held in memory over a store that does not have them yet: a transaction, a turn's journal,
// or everything executed since the last checkpoint.
import type { Store, StoreReader, Writes } from './store.js';

/** Lays sorted changes over sorted entries. A change to `undefined` hides its key. */
export function* mergeSorted(
  entries: Iterable<[string, Buffer]>,
  changes: Iterable<[string, Buffer | undefined]>,
): Iterable<[string, Buffer]> {
  const pending = changes[Symbol.iterator]();
  try {
    let change = pending.next();
    for (const entry of entries) {
      let replaced = false;
      for (; !change.done && change.value[0] <= entry[0]; change = pending.next()) {
        const [key, value] = change.value;
        replaced = key === entry[0];
        if (value) yield [key, value];
      }
      if (!replaced) yield entry;
    }
    for (; !change.done; change = pending.next()) {
      const [key, value] = change.value;
      if (value) yield [key, value];
    }
  } finally {
    pending.return?.();
  }
}

export class Overlay implements Store {
  private writes: Writes = new Map();
  /** Bytes written since the last `take`, overwritten ones included. */
  writtenBytes = 0;

  constructor(private readonly base: StoreReader) {}

  get size(): number {
    return this.writes.size;
  }

  get(key: string): Buffer | undefined {
    return this.writes.get(key) ?? (this.writes.has(key) ? undefined : this.base.get(key));
  }

  put(key: string, value: Buffer): void {
    this.writes.set(key, value);
    this.writtenBytes += key.length + value.length;
  }

  delete(key: string): void {
    this.writes.set(key, undefined);
  }

  range(from: string, to: string): Iterable<[string, Buffer]> {
    const changes: [string, Buffer | undefined][] = [];
    for (const change of this.writes) {
      if (change[0] >= from && change[0] < to) changes.push(change);
    }
    changes.sort(([left], [right]) => (left < right ? -1 : 1));
    return mergeSorted(this.base.range(from, to), changes);
  }

  /** Hands over the changes and forgets them: the base must have them before the next read. */
  take(): Writes {
    const { writes } = this;
    this.writes = new Map();
    this.writtenBytes = 0;
    return writes;
  }

  moveInto(store: Store): void {
    for (const [key, value] of this.take()) {
      if (value) store.put(key, value);
      else store.delete(key);
    }
  }
}
