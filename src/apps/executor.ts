// Runs the calls of one request against the state machines, within a budget for its answer.
// Calls past the budget are deferred: they do not run, and the client sends them again.
import { Writer } from '../codec/bytes.js';
import { encode } from '../codec/schema.js';
import type { Store, Writes } from '../store/store.js';
import type { ClientIdentity } from '../topology/topology.js';
import type { AppRuntime } from './app-runtime.js';
import { type Call, failure, MAX_PAYLOAD_BYTES, type Operation, type Result, result } from './calls.js';
import type { RevisionChanges } from './client-protocol.js';
import { runOnce } from './idempotency.js';
import type { KeyValue } from './key-value.js';

/** Writes stop once their results, which the session stores, have passed this. */
const WRITE_RESULT_BUDGET_BYTES = 32 * 1024;
const MAX_SCANS_PER_REQUEST = 16;
const DEFERRED: Result = { type: 'deferred' };

export interface Machines {
  store: Store;
  keyValue: KeyValue;
  app: AppRuntime;
}

export class Executor {
  /** What its writes changed among the keys, and in the app's state. */
  readonly revisions: RevisionChanges[] = [];
  readonly appWrites: Writes = new Map();
  private readonly recorded = new Writer();
  private writeResultBytes = 0;
  private readBytes = 0;
  private scans = 0;

  constructor(
    private readonly machines: Machines,
    private readonly client: number,
    private readonly identity: ClientIdentity,
    private readonly timeMs: number,
  ) {}

  /** The results of its writes, encoded one after another. */
  get writeResults(): Buffer {
    return this.recorded.finish();
  }

  read(operation: Operation): Result {
    if (operation.type === 'mark') return { type: 'done' };
    if (this.readBytes > MAX_PAYLOAD_BYTES) return DEFERRED;
    if (operation.type === 'list' && ++this.scans > MAX_SCANS_PER_REQUEST) return DEFERRED;
    const outcome = this.runRead(operation);
    const isFirst = this.readBytes === 0;
    this.readBytes += encode(result, outcome).length;
    return isFirst || this.readBytes <= MAX_PAYLOAD_BYTES ? outcome : DEFERRED;
  }

  write(call: Call, revision: number): Result {
    const outcome = this.admitWrite(call, revision);
    result.write(this.recorded, outcome);
    if (outcome.type !== 'done') this.writeResultBytes = this.writeResults.length;
    return outcome;
  }

  private admitWrite({ operation, options }: Call, revision: number): Result {
    if (this.writeResultBytes > WRITE_RESULT_BUDGET_BYTES) return DEFERRED;
    if (this.identity.access !== 'read-write') {
      return failure('FORBIDDEN', `The client "${this.identity.name}" is read-only.`);
    }
    if (!options?.idempotencyKey) return this.runWrite(operation, revision);
    const write = { client: this.client, idempotencyKey: options.idempotencyKey, operation, revision };
    return runOnce(this.machines.store, write, () => this.runWrite(operation, revision));
  }

  private runRead(operation: Operation): Result {
    const { keyValue, app } = this.machines;
    switch (operation.type) {
      case 'get':
        return { type: 'entry', entry: keyValue.get(operation.key) };
      case 'list':
        return keyValue.list(operation);
      case 'query':
        return app.query(operation.input, { caller: this.identity.name, timeMs: this.timeMs });
      default:
        throw new Error(`${operation.type} is not a read`);
    }
  }

  private runWrite(operation: Operation, revision: number): Result {
    const { keyValue, app } = this.machines;
    switch (operation.type) {
      case 'invoke':
        return app.invoke(
          operation.input,
          { caller: this.identity.name, timeMs: this.timeMs },
          this.appWrites,
        );
      case 'put':
      case 'delete':
      case 'add':
      case 'txn': {
        const made: RevisionChanges = { revision, changes: [] };
        const outcome = keyValue.write(operation, made);
        if (made.changes.length > 0) this.revisions.push(made);
        return outcome;
      }
      default:
        throw new Error(`${operation.type} is not a write`);
    }
  }
}
