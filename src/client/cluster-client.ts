// The public client: each method checks its arguments, makes one call through the driver, and shapes the result.

import type { Variant } from '../codec/schema.js';
import { fromStoreKey, MAX_PAGE_ENTRIES, type Operation, type Result } from '../service/calls.js';
import type { SigningCluster } from '../topology/cluster.js';
import {
  bytesOf,
  isLocal,
  jsonOf,
  keyOf,
  prefixOf,
  transactionOf,
  wholeNumberOf,
  writeOptionsOf,
} from './arguments.js';
import type { Success } from './core.js';
import type { Driver } from './driver.js';
import { parseOutput } from './json.js';
import { warnOfUnknown } from './options.js';
import { toReceipt } from './receipts.js';
import type {
  Client,
  Entry,
  ListEntry,
  Page,
  PageOptions,
  ReadOptions,
  Transaction,
  Value,
  Watch,
  WatchOptions,
  WriteOptions,
  Written,
} from './types.js';
import { WatchIterator } from './watch-iterator.js';

function resultOf<K extends Result['type']>({ result }: Success, type: K): Variant<Result, K> {
  if (result.type === type) return result as Variant<Result, K>;
  throw new Error(`The cluster gave a result of type ${result.type} in place of ${type}`);
}

function toEntries(page: Variant<Result, 'page'>): ListEntry[] {
  return page.entries.map(({ key, entry }) => ({
    key: fromStoreKey(key),
    value: entry.value,
    revision: entry.revision,
  }));
}

export class ClusterClient implements Client {
  constructor(
    private readonly driver: Driver,
    readonly cluster: SigningCluster,
    /** The index of its identity among the topology's clients. */
    readonly identity: number,
  ) {}

  async put(key: string, value: Value, options?: WriteOptions): Promise<Written> {
    const operation: Operation = { type: 'put', key: keyOf(key), value: bytesOf(value) };
    return this.written(operation, await this.write(operation, options));
  }

  async get(key: string, options?: ReadOptions): Promise<Entry | undefined> {
    const { entry } = resultOf(await this.read({ type: 'get', key: keyOf(key) }, options), 'entry');
    return entry && { value: entry.value, revision: entry.revision };
  }

  async delete(key: string, options?: WriteOptions): Promise<Written & { deleted: boolean }> {
    const operation: Operation = { type: 'delete', key: keyOf(key) };
    const success = await this.write(operation, options);
    return { deleted: resultOf(success, 'deleted').existed, ...this.written(operation, success) };
  }

  async list(prefix = '', options?: ReadOptions): Promise<ListEntry[]> {
    const entries: ListEntry[] = [];
    for await (const page of this.pages(prefix, options)) entries.push(...page);
    return entries;
  }

  /** Each follows the stored bytes of the last key, so even a key that is not UTF-8 is passed. */
  async *pages(prefix: string, options?: ReadOptions): AsyncIterable<ListEntry[]> {
    let after: string | undefined;
    do {
      const operation: Operation = { type: 'list', prefix: prefixOf(prefix), after, limit: MAX_PAGE_ENTRIES };
      const page = resultOf(await this.read(operation, options), 'page');
      yield toEntries(page);
      after = page.more ? page.entries.at(-1)?.key : undefined;
    } while (after !== undefined);
  }

  async listPage(prefix = '', options?: PageOptions): Promise<Page> {
    const operation: Operation = {
      type: 'list',
      prefix: prefixOf(prefix),
      after: options?.after === undefined ? undefined : prefixOf(options.after),
      limit: wholeNumberOf(options?.limit ?? MAX_PAGE_ENTRIES, '`limit`', 1, MAX_PAGE_ENTRIES),
    };
    const page = resultOf(await this.read(operation, options, 'listPage'), 'page');
    return { entries: toEntries(page), more: page.more };
  }

  readonly add = (async (key: string, amount: number, options?: WriteOptions) => {
    const added = await this.addInFull(key, amount, options);
    return options?.receipt ? added : added.total;
  }) as Client['add'];

  async addInFull(key: string, amount: number, options?: WriteOptions): Promise<Written & { total: number }> {
    const checked = wholeNumberOf(amount, 'The amount', Number.MIN_SAFE_INTEGER);
    const operation: Operation = { type: 'add', key: keyOf(key), amount: String(checked) };
    const success = await this.write(operation, options);
    return { total: Number(resultOf(success, 'total').total), ...this.written(operation, success) };
  }

  async txn(transaction: Transaction, options?: WriteOptions): Promise<Written & { succeeded: boolean }> {
    const operation = transactionOf(transaction);
    const success = await this.write(operation, options);
    return { succeeded: resultOf(success, 'txn').succeeded, ...this.written(operation, success) };
  }

  readonly invoke = (async (input: unknown, options?: WriteOptions) => {
    const invoked = await this.invokeInFull(input, options);
    return options?.receipt ? invoked : invoked.result;
  }) as Client['invoke'];

  async invokeInFull(input: unknown, options?: WriteOptions): Promise<Written & { result: unknown }> {
    const operation: Operation = { type: 'invoke', input: jsonOf(input) };
    const success = await this.write(operation, options);
    return { result: parseOutput(resultOf(success, 'output').output), ...this.written(operation, success) };
  }

  async query<T>(question: unknown, options?: ReadOptions): Promise<T> {
    const success = await this.read({ type: 'query', input: jsonOf(question) }, options);
    return parseOutput(resultOf(success, 'output').output) as T;
  }

  watch(prefix = '', options: WatchOptions = {}): Watch {
    warnOfUnknown(options, 'watch');
    const { fromRevision, signal } = options;
    const storedPrefix = prefixOf(prefix);
    const start =
      fromRevision === undefined
        ? this.nextRevision()
        : Promise.resolve(wholeNumberOf(fromRevision, '`fromRevision`'));
    return new WatchIterator(this.driver, storedPrefix, start, signal);
  }

  /** A revision after every write that has finished, and no later than any that starts from now on. */
  async nextRevision(): Promise<number> {
    const { revision } = await this.read({ type: 'mark' }, undefined);
    return revision + 1;
  }

  async close(): Promise<void> {
    this.driver.close();
  }

  private read(
    operation: Operation,
    options: ReadOptions | undefined,
    taker: 'a read' | 'listPage' = 'a read',
  ): Promise<Success> {
    warnOfUnknown(options, taker);
    return this.driver.call({ operation, options: undefined }, isLocal(options));
  }

  private write(operation: Operation, options: WriteOptions | undefined): Promise<Success> {
    warnOfUnknown(options, 'a write');
    return this.driver.call({ operation, options: writeOptionsOf(options) }, false);
  }

  private written(operation: Operation, success: Success): Written {
    const { revision } = success;
    if (success.seals.length === 0) return { revision };
    return { revision, receipt: toReceipt(this.cluster, this.identity, operation, success) };
  }
}
