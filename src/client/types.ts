// The client library's public types. They depend on nothing internal.
import type { Json } from '../service/app.js';

export interface ConnectOptions {
  /** The folder with `cluster.json` and this client's key. */
  keys: string;
  /** The site to talk to first. Default: the topology's first. */
  site?: string;
  /** One of the topology's `clients`. Default: the first whose key is in the folder, writers first. */
  client?: string;
  /** How long each call may take. Default: 10,000. */
  timeoutMs?: number;
  /** Under wide-area Prime, believe `site` alone instead of waiting for F+1 sites. */
  trustOwnSite?: boolean;
}

export type Value = string | Uint8Array;

export interface ReadOptions {
  /** `local` asks the client's own site only: it may be stale, but never misses this client's writes. */
  consistency?: 'linearizable' | 'local';
}

export interface PageOptions extends ReadOptions {
  /** Start after this key. */
  after?: string;
  /** From 1 to 1,000, the default. Large values make a page shorter. */
  limit?: number;
}

export interface WriteOptions {
  /** Also return the sites' signed proof of the result. */
  receipt?: boolean;
  /** A write sent again under the same key, by any client with this identity, gets its first result. */
  idempotencyKey?: string;
}

export interface WatchOptions {
  /** The first revision to report. Default: the present, as of the watch's `ready`. */
  fromRevision?: number;
  /** Ends the watch, as leaving its loop does. */
  signal?: AbortSignal;
}

export interface Entry {
  value: Buffer;
  /** The position, in the cluster's order, of the write that last changed it. */
  revision: number;
}

export interface ListEntry extends Entry {
  key: string;
}

export interface Page {
  entries: ListEntry[];
  /** Whether keys follow the last entry. */
  more: boolean;
}

export interface Transaction {
  /** Revision 0 expects the key to be absent. */
  expect?: readonly { key: string; revision: number }[];
  put?: readonly { key: string; value: Value }[];
  /** Applied after the puts. */
  delete?: readonly string[];
}

export type WatchEvent =
  | { type: 'put'; key: string; value: Buffer; revision: number }
  | { type: 'delete'; key: string; value: undefined; revision: number };

export interface Watch extends AsyncIterableIterator<WatchEvent> {
  /**
   * The watch misses no write that starts after this resolves. It rejects if the watch ends first: with the
   * error that reading it throws, such as `TRIMMED` or `BUSY`, or else with `CLOSED`.
   */
  readonly ready: Promise<void>;
  /** Every change up to this revision has been yielded. It also rises while only other keys change. */
  readonly revision: number;
}

/** Plain JSON, to be kept and later checked with `verifyReceipt` or `redoubt verify`. */
export interface Receipt {
  version: 1;
  /** The `clusterId` in `cluster.json`. */
  cluster: string;
  client: string;
  revision: number;
  /** The write and its result as the servers encode them, in base64. */
  operation: string;
  result: string;
  seals: { site: string; proof: string }[];
}

export interface VerifiedReceipt {
  client: string;
  revision: number;
  /** The write, with its `type`, and its result, in readable form. */
  operation: { [field: string]: Json };
  result: { [field: string]: Json };
  /** For each site: its PEM public key, the bytes that it signed, and its RSA signature over them. */
  seals: { site: string; publicKey: string; signed: Buffer; signature: Buffer }[];
}

export interface Written {
  revision: number;
  /** Present if it was asked for. */
  receipt?: Receipt;
}

type WithReceipt = WriteOptions & { receipt: true };
type WithoutReceipt = WriteOptions & { receipt?: false };

/** Calls may overlap; those that do take effect in any order, each at most once. */
export interface Client {
  put(key: string, value: Value, options?: WriteOptions): Promise<Written>;
  get(key: string, options?: ReadOptions): Promise<Entry | undefined>;
  delete(key: string, options?: WriteOptions): Promise<Written & { deleted: boolean }>;
  /** Every entry under a prefix, read a page at a time. Each page is one moment's; the whole need not be. */
  list(prefix?: string, options?: ReadOptions): Promise<ListEntry[]>;
  listPage(prefix?: string, options?: PageOptions): Promise<Page>;
  /** Adds a whole number to a key, which starts from 0, and returns the total. */
  add(key: string, amount: number, options?: WithoutReceipt): Promise<number>;
  add(key: string, amount: number, options: WithReceipt): Promise<Required<Written> & { total: number }>;
  /** Makes all the changes, at one revision, if every expectation holds; otherwise none. */
  txn(transaction: Transaction, options?: WriteOptions): Promise<Written & { succeeded: boolean }>;
  /** Calls the state machine's `apply` with JSON data, and returns what it returned. */
  invoke<T = Json>(operation: unknown, options?: WithoutReceipt): Promise<T>;
  invoke<T = Json>(operation: unknown, options: WithReceipt): Promise<Required<Written> & { result: T }>;
  query<T = Json>(question: unknown, options?: ReadOptions): Promise<T>;
  watch(prefix?: string, options?: WatchOptions): Watch;
  /** Ends watches, and fails unanswered calls with `CLOSED`. */
  close(): Promise<void>;
}
