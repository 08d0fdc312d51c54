// The state that can be transferred, and frozen views of it. The live state is one numbered area of a
// store. A snapshot is another area that holds the old value of each key changed since, so taking one
// costs nothing, keeping one costs what changes, and it survives a restart.
import { mergeSorted } from '../store/overlay.js';
import { deleteRange, END, numberKey, Section, type Store } from '../store/store.js';

const SWEPT_KEYS = 512;
const ABSENT = Buffer.of(0);
const PRESENT = Buffer.of(1);

export interface AreasState {
  live: number;
  next: number;
  snapshots: Set<number>;
  /** Areas that are being deleted, a little at a time. */
  garbage: number[];
}

export function newAreasState(): AreasState {
  return { live: 0, next: 1, snapshots: new Set(), garbage: [] };
}

/** Reads and writes through this class go to the live area. */
export class Areas implements Store {
  private live: Store;

  constructor(
    private readonly store: Store,
    private readonly state: AreasState,
  ) {
    this.live = this.area(state.live);
  }

  get(key: string): Buffer | undefined {
    return this.live.get(key);
  }

  range(from: string, to: string): Iterable<[string, Buffer]> {
    return this.live.range(from, to);
  }

  put(key: string, value: Buffer): void {
    this.preserve(key);
    this.live.put(key, value);
  }

  delete(key: string): void {
    this.preserve(key);
    this.live.delete(key);
  }

  area(id: number): Store {
    return new Section(this.store, `a${numberKey(id)}`);
  }

  allocate(): number {
    return this.state.next++;
  }

  takeSnapshot(): number {
    const id = this.allocate();
    this.state.snapshots.add(id);
    return id;
  }

  readSnapshot(id: number, from: string): Iterable<[string, Buffer]> {
    return mergeSorted(this.live.range(from, END), oldValues(this.area(id), from));
  }

  release(id: number): void {
    this.state.snapshots.delete(id);
    this.state.garbage.push(id);
  }

  /** Makes another area the live one. Every snapshot must have been released. */
  switchTo(id: number): void {
    this.release(this.state.live);
    this.state.live = id;
    this.live = this.area(id);
  }

  /** Deletes some garbage, and says whether there was any. */
  sweep(): boolean {
    const [id] = this.state.garbage;
    if (id === undefined) return false;
    if (deleteRange(this.area(id), '', END, SWEPT_KEYS) < SWEPT_KEYS) this.state.garbage.shift();
    return true;
  }

  private preserve(key: string): void {
    for (const id of this.state.snapshots) {
      const snapshot = this.area(id);
      if (snapshot.get(key)) continue;
      const old = this.live.get(key);
      snapshot.put(key, old ? Buffer.concat([PRESENT, old]) : ABSENT);
    }
  }
}

function* oldValues(snapshot: Store, from: string): Iterable<[string, Buffer | undefined]> {
  for (const [key, marked] of snapshot.range(from, END)) {
    yield [key, marked.equals(ABSENT) ? undefined : marked.subarray(1)];
  }
}
