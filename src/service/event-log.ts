// The recent changes to keys, for watches: one record a request, under consecutive numbers.
// It is trimmed as it grows, in the order of execution, so every server keeps the same records.
import { Reader } from '../codec/bytes.js';
import { decode, encode, type Infer, list, struct, uint } from '../codec/schema.js';
import { numberKey, type Store } from '../store/store.js';
import { type RevisionChanges, revisionChanges } from './client-protocol.js';
import { TABLE } from './layout.js';
import { MAX_CALLS_PER_REQUEST } from './request.js';

export const MAX_LOG_REVISIONS = 20_000;
export const MAX_LOG_BYTES = 16 * 1024 * 1024;

/** Records `first` to `next - 1` are kept, and hold every change from revision `oldest` on. */
export const logExtent = struct({ first: uint, next: uint, oldest: uint, revisions: uint, bytes: uint });
export type LogExtent = Infer<typeof logExtent>;

const header = struct({ lastRevision: uint, count: uint });
const record = struct({ header, revisions: list(revisionChanges, MAX_CALLS_PER_REQUEST) });

export interface LogRecord {
  revisions: RevisionChanges[];
  bytes: number;
}

export class EventLog {
  constructor(
    private readonly store: Store,
    readonly extent: LogExtent,
  ) {}

  append(revisions: RevisionChanges[]): void {
    const last = revisions.at(-1);
    if (!last) return;
    const { extent } = this;
    const count = revisions.length;
    const stored = encode(record, { header: { lastRevision: last.revision, count }, revisions });
    this.store.put(TABLE.events + numberKey(extent.next++), stored);
    extent.revisions += count;
    extent.bytes += stored.length;
    while (extent.revisions > MAX_LOG_REVISIONS || extent.bytes > MAX_LOG_BYTES) this.dropFirst();
  }

  /** The number of the first record that reaches `revision`, or of the next to be written. */
  seek(revision: number, read = (number: number): LogRecord => this.read(number)): number {
    let low = this.extent.first;
    let high = this.extent.next;
    // Most watchers are at the end, so look there first and gallop back.
    for (let step = 1; low < high; step *= 2) {
      const probe = Math.max(high - step, Math.floor((low + high) / 2));
      if ((read(probe).revisions.at(-1)?.revision ?? 0) < revision) low = probe + 1;
      else high = probe;
    }
    return low;
  }

  read(number: number): LogRecord {
    const stored = this.stored(number);
    return { revisions: decode(record, stored).revisions, bytes: stored.length };
  }

  private dropFirst(): void {
    const { extent } = this;
    const stored = this.stored(extent.first);
    const { lastRevision, count } = header.read(new Reader(stored));
    this.store.delete(TABLE.events + numberKey(extent.first++));
    extent.oldest = lastRevision + 1;
    extent.revisions -= count;
    extent.bytes -= stored.length;
  }

  private stored(number: number): Buffer {
    const stored = this.store.get(TABLE.events + numberKey(number));
    if (!stored) throw new Error(`Record ${number} of the event log is missing from the store`);
    return stored;
  }
}
