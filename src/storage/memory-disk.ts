// The disk's twin for the simulator and for tests. Keys are kept sorted in short pages, so that a
// commit costs little however many there are. Values are shared, never copied.
import type { Writes } from '../store/store.js';
import { checkKeys, type Disk } from './disk.js';

const MAX_PAGE_KEYS = 256;

/** The first index below `length` at which `isBefore` is false; `length` if there is none. */
function firstNotBefore(length: number, isBefore: (index: number) => boolean): number {
  let low = 0;
  let high = length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class MemoryDisk implements Disk {
  private values = new Map<string, Buffer>();
  /** Every key, in order. No page is empty. */
  private pages: string[][] = [];

  /** How many keys it holds. */
  get size(): number {
    return this.values.size;
  }

  get(key: string): Buffer | undefined {
    return this.values.get(key);
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    let { pageIndex, keyIndex } = this.locate(from);
    for (let page = this.pages[pageIndex]; page; page = this.pages[++pageIndex]) {
      for (let key = page[keyIndex]; key !== undefined; key = page[++keyIndex]) {
        if (key >= to) return;
        yield [key, this.values.get(key) as Buffer];
      }
      keyIndex = 0;
    }
  }

  commit(writes: Writes): void {
    checkKeys(writes);
    for (const [key, value] of writes) {
      const sizeBefore = this.values.size;
      if (value) this.values.set(key, value);
      else this.values.delete(key);
      if (this.values.size > sizeBefore) this.insertKey(key);
      else if (this.values.size < sizeBefore) this.removeKey(key);
    }
  }

  /** An independent disk with the same contents. */
  clone(): MemoryDisk {
    const copy = new MemoryDisk();
    copy.values = new Map(this.values);
    copy.pages = this.pages.map((page) => page.slice());
    return copy;
  }

  close(): void {}

  /** Where `key` is, or belongs. */
  private locate(key: string): { page: string[]; pageIndex: number; keyIndex: number } {
    const { pages } = this;
    const pageIndex = firstNotBefore(pages.length - 1, (index) => (pages[index + 1]?.[0] as string) <= key);
    const page = pages[pageIndex] ?? [];
    const keyIndex = firstNotBefore(page.length, (index) => (page[index] as string) < key);
    return { page, pageIndex, keyIndex };
  }

  private insertKey(key: string): void {
    const { page, pageIndex, keyIndex } = this.locate(key);
    if (this.pages.length === 0) this.pages.push(page);
    page.splice(keyIndex, 0, key);
    if (page.length > MAX_PAGE_KEYS) this.pages.splice(pageIndex + 1, 0, page.splice(MAX_PAGE_KEYS / 2));
  }

  private removeKey(key: string): void {
    const { page, pageIndex, keyIndex } = this.locate(key);
    page.splice(keyIndex, 1);
    if (page.length === 0) this.pages.splice(pageIndex, 1);
  }
}
