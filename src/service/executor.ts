// Runs the calls of one request against the state machines, within budgets for its answer and its reading.
// Calls past a budget are deferred: they do not run, and the client sends them again.

import { at } from '../base/at.js';
import { Reader, Writer } from '../codec/bytes.js';
import { encode } from '../codec/schema.js';
import type { Store, Writes } from '../store/store.js';
import type { ClientIdentity } from '../topology/topology.js';
import type { App, AppContext } from './app.js';
import { AppRuntime, MAX_APP_READ_BYTES } from './app-runtime.js';
import { type Meter, MeteredStore } from './budget.js';
import {
  type Call,
  DEFERRED,
  failure,
  isRead,
  MAX_PAYLOAD_BYTES,
  type Operation,
  type Result,
  result,
} from './calls.js';
import type { RevisionChanges } from './client-protocol.js';
import { Entries } from './entries.js';
import { runOnce } from './idempotency.js';
import { KeyValue } from './key-value.js';

/** Writes stop once their results, which the session stores, have passed this. */
const WRITE_RESULT_BUDGET_BYTES = 32 * 1024;
const MAX_SCANS_PER_REQUEST = 16;

export interface Setting {
  store: Store;
  app: App | undefined;
  rules: number;
  meter: Meter;
  client: number;
  identity: ClientIdentity;
  timeMs: number;
}

export class Executor {
  /** What the request's writes changed among the keys, and in the app's state. */
  readonly revisions: RevisionChanges[] = [];
  readonly appWrites: Writes = new Map();
  private readonly store: Store;
  private readonly keyValue: KeyValue;
  private readonly app: AppRuntime;
  private readonly recorded = new Writer();
  private writeResultBytes = 0;
  private readBytes = 0;
  private scans = 0;

  constructor(private readonly setting: Setting) {
    const { store, app, rules, meter } = setting;
    this.store = new MeteredStore(store, meter);
    this.keyValue = new KeyValue(new Entries(this.store, rules >= 2), meter);
    this.app = new AppRuntime(store, app, meter, rules >= 2 ? MAX_APP_READ_BYTES : Number.POSITIVE_INFINITY);
  }

  /** The results of the request's writes, encoded one after another. */
  get writeResults(): Buffer {
    return this.recorded.finish();
  }

  /** The first call takes `position`. */
  runAll(calls: Call[], position: number): Result[] {
    return calls.map((call, index) =>
      isRead(call.operation) ? this.read(call.operation) : this.write(call, position + index),
    );
  }

  /**
   * Runs only the reads, and gives each write its result from an earlier run's `writeResults`. Undefined if
   * that run had a different number of writes.
   */
  runReads(calls: Call[], writeResults: Buffer): Result[] | undefined {
    const reader = new Reader(writeResults);
    const recorded: Result[] = [];
    while (reader.remaining > 0) recorded.push(result.read(reader));
    if (calls.filter(({ operation }) => !isRead(operation)).length !== recorded.length) return undefined;
    let next = 0;
    return calls.map(({ operation }) => (isRead(operation) ? this.read(operation) : at(recorded, next++)));
  }

  read(operation: Operation): Result {
    if (operation.type === 'mark') return { type: 'done' };
    if (this.readBytes > MAX_PAYLOAD_BYTES || !this.mayStart(operation)) return DEFERRED;
    if (operation.type === 'list' && ++this.scans > MAX_SCANS_PER_REQUEST) return DEFERRED;
    const outcome = this.runRead(operation);
    if (outcome.type === 'deferred') return outcome;
    const isFirst = this.readBytes === 0;
    this.readBytes += encode(result, outcome).length;
    return isFirst || this.readBytes <= MAX_PAYLOAD_BYTES ? outcome : DEFERRED;
  }

  private write(call: Call, revision: number): Result {
    const outcome = this.admitWrite(call, revision);
    result.write(this.recorded, outcome);
    if (outcome.type !== 'done') this.writeResultBytes = this.writeResults.length;
    return outcome;
  }

  private get context(): AppContext {
    return { caller: this.setting.identity.name, timeMs: this.setting.timeMs };
  }

  private mayStart({ type }: Operation): boolean {
    const { meter } = this.setting;
    return type === 'list' || type === 'query' || type === 'invoke' ? meter.hasCredit : !meter.isExhausted;
  }

  private admitWrite({ operation, options }: Call, revision: number): Result {
    const { client, identity } = this.setting;
    if (this.writeResultBytes > WRITE_RESULT_BUDGET_BYTES) return DEFERRED;
    if (identity.access !== 'read-write') {
      return failure('FORBIDDEN', `The client "${identity.name}" is read-only.`);
    }
    if (!this.mayStart(operation)) return DEFERRED;
    if (!options?.idempotencyKey) return this.runWrite(operation, revision);
    const write = { client, idempotencyKey: options.idempotencyKey, operation, revision };
    return runOnce(this.store, write, () => this.runWrite(operation, revision));
  }

  private runRead(operation: Operation): Result {
    switch (operation.type) {
      case 'get':
        return this.keyValue.get(operation.key, MAX_PAYLOAD_BYTES - this.readBytes);
      case 'list':
        return this.keyValue.list(operation);
      case 'query':
        return this.app.query(operation.input, this.context);
      default:
        throw new Error(`${operation.type} is not a read`);
    }
  }

  private runWrite(operation: Operation, revision: number): Result {
    switch (operation.type) {
      case 'invoke':
        return this.app.invoke(operation.input, this.context, this.appWrites);
      case 'put':
      case 'delete':
      case 'add':
      case 'txn': {
        const made: RevisionChanges = { revision, changes: [] };
        const outcome = this.keyValue.write(operation, made);
        if (made.changes.length > 0) this.revisions.push(made);
        return outcome;
      }
      default:
        throw new Error(`${operation.type} is not a write`);
    }
  }
}
