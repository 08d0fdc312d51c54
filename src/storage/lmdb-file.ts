// Reads LMDB's file without LMDB, to check it and make room in it. LMDB maps the file and trusts every offset in it, so
// damage can crash the process; here every offset is checked, and damage is a DamageError.
// The layout is that of LMDB's data version 2 on a 64-bit, little-endian machine.
import { closeSync, fdatasyncSync, fstatSync, openSync } from 'node:fs';
import type { Writes } from '../store/store.js';
import { checkedValue, checksum } from './checksum.js';
import { expectIntact } from './damage.js';
import { readAt, writeAt } from './files.js';
import type { DatabaseMark } from './write-ahead-log.js';

/** Offsets in any page. Those of its nodes count from the end of its header. */
const PAGE = { number: 0, transaction: 8, flags: 18, lower: 20, upper: 22, headerBytes: 24 };
const PAGE_KIND = { branch: 1, leaf: 2, overflow: 4, mask: 0x0f };
/** Offsets in the two pages that start the file. Transactions write them alternately. */
const META = {
  magic: 24,
  version: 28,
  freeTree: 48,
  pageBytes: 48,
  mainTree: 96,
  lastPage: 144,
  transaction: 152,
  bytes: 168,
};
const TREE = { depth: 6, branchPages: 8, leafPages: 16, overflowPages: 24, root: 40 };
const NODE = { flags: 4, keyBytes: 6, headerBytes: 8, isBig: 1, overflowBytes: 24 };
const MAGIC = 0xbeefc0de;
const DATA_VERSION = 2;
const MAX_DEPTH = 32;
/** For the list of free pages, and for splits of branches. */
const SPARE_PAGES = 16;
const GROWTH_STEP_BYTES = 1024 * 1024;

interface Node {
  key: Buffer;
  /** In a branch, the child's page number. In a leaf, the length of the value. */
  number: number;
  /** In a leaf, the value; or for a big one, where it is. */
  data: Buffer;
  isBig: boolean;
}

/** A page, and what its place in the tree says about it. */
interface Subtree {
  page: number;
  height: number;
  low?: Buffer | undefined;
  high?: Buffer | undefined;
}

function readNumber(page: Buffer, offset: number): number {
  return page.readUInt32LE(offset) + page.readUInt32LE(offset + 4) * 2 ** 32;
}

function treePages(meta: Buffer): number {
  return (
    readNumber(meta, META.mainTree + TREE.branchPages) + readNumber(meta, META.mainTree + TREE.leafPages)
  );
}

export class LmdbFile {
  private readonly file: number;
  /** These describe the newest transaction, as `refresh` last found it. */
  private pageBytes = 0;
  private fileBytes = 0;
  private transaction = 0;
  private bytesRead = 0;
  private isClosed = false;

  constructor(path: string) {
    this.file = openSync(path, 'r+');
  }

  /** Its checksum covers the first two pages and the list of free ones, which no value's checksum does. */
  mark(): DatabaseMark {
    const { metas, meta } = this.refresh();
    let sum = checksum(metas, 0);
    for (const leaf of this.leaves(this.rootOf(meta, META.freeTree))) {
      for (const node of leaf.nodes) sum = checksum(this.valueOf(node), checksum(node.key, sum));
    }
    return { transaction: this.transaction, fileBytes: this.fileBytes, checksum: sum };
  }

  /** Checks entries from the key `from` on, for about `maxBytes`. Returns where to go on, until the end. */
  check(from: Buffer | undefined, maxBytes: number): Buffer | undefined {
    const { meta } = this.refresh();
    this.bytesRead = 0;
    for (const { nodes, low, high } of this.leaves(this.rootOf(meta, META.mainTree), from)) {
      let previous: Buffer | undefined;
      for (const node of nodes) {
        const { key } = node;
        const followsOn = previous ? previous.compare(key) < 0 : !low || low.compare(key) <= 0;
        expectIntact(followsOn && (!high || key.compare(high) < 0), 'keys in the database are out of order');
        previous = key;
        if (from && key.compare(from) < 0) continue;
        if (this.bytesRead > maxBytes && (!from || key.compare(from) > 0)) return key;
        checkedValue(key, this.valueOf(node));
      }
    }
    return undefined;
  }

  get newestTransaction(): number {
    this.refresh();
    return this.transaction;
  }

  /** Of the pages that LMDB has ever used. */
  usage(): { usedBytes: number; freeBytes: number } {
    const { meta } = this.refresh();
    const overflowPages = readNumber(meta, META.mainTree + TREE.overflowPages);
    const usedBytes = (treePages(meta) + overflowPages) * this.pageBytes;
    return { usedBytes, freeBytes: readNumber(meta, META.lastPage) * this.pageBytes - usedBytes };
  }

  /**
   * Grows the file by about as much as these writes could need, so that a full disk shows here. LMDB would
   * report a short write as a failing disk, and print other failures in the middle of the log.
   */
  reserve(writes: Writes): void {
    const { meta } = this.refresh();
    const depth = meta.readUInt16LE(META.mainTree + TREE.depth);
    let pages = SPARE_PAGES + Math.min(treePages(meta), writes.size * depth);
    for (const [key, value] of writes) {
      if (!value) continue;
      const share = (PAGE.headerBytes + NODE.headerBytes + key.length + value.length) / this.pageBytes;
      // A large value has pages of its own, and small ones leave theirs half full at worst.
      pages += share > 0.5 ? Math.ceil(share) : 2 * share;
    }
    const wanted = (readNumber(meta, META.lastPage) + 1 + Math.ceil(pages)) * this.pageBytes;
    for (let end = this.fileBytes; end < wanted; end += GROWTH_STEP_BYTES) {
      writeAt(this.file, Buffer.alloc(Math.min(GROWTH_STEP_BYTES, wanted - end)), end);
    }
  }

  sync(): void {
    fdatasyncSync(this.file);
  }

  close(): void {
    if (!this.isClosed) closeSync(this.file);
    this.isClosed = true;
  }

  private refresh(): { metas: Buffer; meta: Buffer } {
    this.fileBytes = fstatSync(this.file).size;
    const start = readAt(this.file, META.bytes, 0);
    expectIntact(start.length === META.bytes, 'the database has been cut short');
    this.pageBytes = start.readUInt32LE(META.pageBytes);
    const isPageSize = this.pageBytes >= 4096 && this.pageBytes <= 65_536;
    expectIntact(isPageSize, "the database's first page has been overwritten");

    const metas = this.read(0, 2 * this.pageBytes);
    const [first, second] = [metas, metas.subarray(this.pageBytes)];
    for (const page of [first, second]) {
      const isMeta =
        page.readUInt32LE(META.magic) === MAGIC && page.readUInt16LE(META.version) === DATA_VERSION;
      expectIntact(isMeta, "one of the database's first two pages has been overwritten");
    }
    const meta = readNumber(first, META.transaction) >= readNumber(second, META.transaction) ? first : second;
    this.transaction = readNumber(meta, META.transaction);
    return { metas, meta };
  }

  private rootOf(meta: Buffer, tree: number): Subtree {
    const height = meta.readUInt16LE(tree + TREE.depth);
    expectIntact(height <= MAX_DEPTH, "the database's first pages have been overwritten");
    return { page: readNumber(meta, tree + TREE.root), height };
  }

  /** The leaves in order, from the one where the key `from` belongs. */
  private *leaves(tree: Subtree, from?: Buffer): Iterable<Subtree & { nodes: Node[] }> {
    if (tree.height === 0) return;
    const nodes = this.nodesOf(tree.page, tree.height === 1);
    if (tree.height === 1) {
      yield { ...tree, nodes };
      return;
    }
    for (const [index, node] of nodes.entries()) {
      const low = index === 0 ? tree.low : node.key;
      const high = nodes[index + 1]?.key ?? tree.high;
      if (from && high && high.compare(from) <= 0) continue;
      yield* this.leaves({ page: node.number, height: tree.height - 1, low, high }, from);
    }
  }

  private nodesOf(pageNumber: number, isLeaf: boolean): Node[] {
    const page = this.page(pageNumber, isLeaf ? PAGE_KIND.leaf : PAGE_KIND.branch, this.pageBytes);
    const body = page.subarray(PAGE.headerBytes);
    const lower = page.readUInt16LE(PAGE.lower);
    const upper = page.readUInt16LE(PAGE.upper);
    const malformed = `page ${pageNumber} of the database is malformed`;
    expectIntact(lower > 0 && lower % 2 === 0 && lower <= upper && upper <= body.length, malformed);

    const nodes: Node[] = [];
    let usedBytes = 0;
    for (let pointer = 0; pointer < lower; pointer += 2) {
      const start = body.readUInt16LE(pointer);
      const keyStart = start + NODE.headerBytes;
      expectIntact(start >= upper && keyStart <= body.length, malformed);
      const flags = body.readUInt16LE(start + NODE.flags);
      const number = body.readUInt32LE(start) + (isLeaf ? 0 : flags * 2 ** 32);
      const isBig = isLeaf && flags === NODE.isBig;
      const keyEnd = keyStart + body.readUInt16LE(start + NODE.keyBytes);
      const valueBytes = isBig ? NODE.overflowBytes : number;
      const end = keyEnd + (isLeaf ? valueBytes : 0);
      expectIntact(end <= body.length && (!isLeaf || flags <= NODE.isBig), malformed);
      nodes.push({ key: body.subarray(keyStart, keyEnd), number, data: body.subarray(keyEnd, end), isBig });
      usedBytes += end - start + ((end - start) % 2);
    }
    // Nodes are packed, so one that has gone missing leaves bytes unexplained.
    expectIntact(usedBytes === body.length - upper, malformed);
    return nodes;
  }

  private valueOf(node: Node): Buffer {
    if (!node.isBig) return node.data;
    const pages = this.page(readNumber(node.data, 0), PAGE_KIND.overflow, PAGE.headerBytes + node.number);
    return pages.subarray(PAGE.headerBytes);
  }

  private page(pageNumber: number, kind: number, length: number): Buffer {
    const page = this.read(pageNumber * this.pageBytes, length);
    const isExpected =
      readNumber(page, PAGE.number) === pageNumber &&
      readNumber(page, PAGE.transaction) <= this.transaction &&
      (page.readUInt16LE(PAGE.flags) & PAGE_KIND.mask) === kind;
    expectIntact(isExpected, `page ${pageNumber} of the database has been overwritten`);
    return page;
  }

  private read(position: number, length: number): Buffer {
    expectIntact(
      position + length <= this.fileBytes,
      'the database has been cut short, or points past its end',
    );
    this.bytesRead += length;
    return readAt(this.file, length, position);
  }
}
