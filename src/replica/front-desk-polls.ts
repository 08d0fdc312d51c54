// Watchers' long polls. Each gets one page, read from the event log, and must then ask again, so a
// stalled watcher costs a server nothing.
import {
  type ClientMessage,
  MAX_REVISIONS_PER_PAGE,
  MAX_WATCHES_PER_CLIENT,
  type RevisionChanges,
  type ServerMessage,
} from '../apps/client-protocol.js';
import { type LogRecord, MAX_LOG_BYTES, MAX_LOG_REVISIONS } from '../apps/event-log.js';
import type { Service } from '../apps/service.js';
import type { Variant } from '../codec/schema.js';
import type { Reply } from './host.js';

const MAX_POLLS_PER_KEY = 4096;
const PAGE_BYTES = 256 * 1024;
/** A poll that has passed over this much of the log gets an empty page, so that its watcher keeps up. */
const PROGRESS_SHARE = 1 / 16;
/** What one turn may spend on polls, in bytes read and sent, with a charge for each step. */
const TURN_BUDGET_BYTES = 2 * 1024 * 1024;
const STEP_COST_BYTES = 64;

interface Poll extends Variant<ClientMessage, 'poll'> {
  connection: number;
  /** The next record to read, once it has been sought. */
  record: number | undefined;
  passedBytes: number;
  passedRevisions: number;
}

export class Polls {
  private readonly byConnection = new Map<number, { client: number; polls: Map<number, Poll> }>();
  private readonly countByKey = new Map<number, number>();
  /** Polls that have read the log up to `seenRecords`, and those that have not, in turn. */
  private readonly parked = new Set<Poll>();
  private readonly due = new Set<Poll>();
  private seenRecords = 0;
  private budget = 0;
  private readonly decoded = new Map<number, LogRecord>();

  get hasMore(): boolean {
    return this.due.size > 0;
  }

  admission(
    client: number,
    connection: number,
    { watch, from }: Variant<ClientMessage, 'admit'>,
    service: Service,
  ): ServerMessage {
    const { oldest } = service.events.extent;
    if (from < oldest) return { type: 'trimmed', watch, oldest };
    const isHeld = this.byConnection.get(connection)?.polls.has(watch) ?? false;
    const hasRoom = isHeld || (this.countByKey.get(client) ?? 0) < MAX_POLLS_PER_KEY;
    return { type: 'admission', watch, hasRoom };
  }

  /** A poll past a bound is ignored; its watcher asks again later. */
  add(client: number, connection: number, message: Variant<ClientMessage, 'poll'>): void {
    this.remove(connection, message.watch);
    const owner = this.byConnection.get(connection) ?? { client, polls: new Map() };
    const count = this.countByKey.get(client) ?? 0;
    if (owner.polls.size >= MAX_WATCHES_PER_CLIENT || count >= MAX_POLLS_PER_KEY) return;
    const poll = { ...message, connection, record: undefined, passedBytes: 0, passedRevisions: 0 };
    this.byConnection.set(connection, owner);
    this.countByKey.set(client, count + 1);
    owner.polls.set(message.watch, poll);
    this.due.add(poll);
  }

  remove(connection: number, watch: number): void {
    const owner = this.byConnection.get(connection);
    const poll = owner?.polls.get(watch);
    if (!owner || !poll) return;
    owner.polls.delete(watch);
    this.countByKey.set(owner.client, (this.countByKey.get(owner.client) ?? 1) - 1);
    this.parked.delete(poll);
    this.due.delete(poll);
  }

  dropConnection(connection: number): void {
    for (const watch of this.byConnection.get(connection)?.polls.keys() ?? []) this.remove(connection, watch);
    this.byConnection.delete(connection);
  }

  serve(currentService: () => Service, replies: Reply[]): void {
    if (this.parked.size === 0 && this.due.size === 0) return;
    const service = currentService();
    if (service.events.extent.next !== this.seenRecords) {
      this.seenRecords = service.events.extent.next;
      for (const poll of this.parked) this.due.add(poll);
      this.parked.clear();
    }
    this.budget = TURN_BUDGET_BYTES;
    for (const poll of this.due) {
      if (this.budget <= 0) break;
      this.budget -= STEP_COST_BYTES;
      this.due.delete(poll);
      const message = this.read(service, poll);
      if (message) {
        this.remove(poll.connection, poll.watch);
        replies.push({ connection: poll.connection, message });
      } else this.parked.add(poll);
    }
    this.decoded.clear();
  }

  /** Undefined if the poll reached the end of the log with nothing to report. */
  private read(service: Service, poll: Poll): ServerMessage | undefined {
    const { watch, from, prefix } = poll;
    const { extent } = service.events;
    if (poll.record === undefined || poll.record < extent.first) {
      if (from < extent.oldest) return { type: 'trimmed', watch, oldest: extent.oldest };
      poll.record = service.events.seek(from);
    }
    const revisions: RevisionChanges[] = [];
    const page = (through: number): ServerMessage => ({ type: 'page', watch, from, through, revisions });
    let pageBytes = 0;
    for (; poll.record < extent.next; poll.record++) {
      const record = this.record(service, poll.record);
      let through = 0;
      for (const { revision, changes } of record.revisions) {
        if (revision < from) continue;
        through = revision;
        poll.passedRevisions++;
        this.budget -= changes.length * STEP_COST_BYTES;
        const matching = changes.filter(({ key }) => key.startsWith(prefix));
        if (matching.length === 0) continue;
        revisions.push({ revision, changes: matching });
        for (const { key, value } of matching) {
          const bytes = key.length + (value?.length ?? 0) + STEP_COST_BYTES;
          pageBytes += bytes;
          this.budget -= bytes;
        }
        if (pageBytes >= PAGE_BYTES || revisions.length >= MAX_REVISIONS_PER_PAGE) return page(through);
      }
      if (through === 0) continue;
      poll.passedBytes += record.bytes;
      const passed = Math.max(poll.passedBytes / MAX_LOG_BYTES, poll.passedRevisions / MAX_LOG_REVISIONS);
      if (passed >= PROGRESS_SHARE) return page(through);
    }
    return revisions.length > 0 ? page(service.executed) : undefined;
  }

  private record(service: Service, number: number): LogRecord {
    let record = this.decoded.get(number);
    if (!record) {
      record = service.events.read(number);
      this.decoded.set(number, record);
      this.budget -= record.bytes;
    }
    return record;
  }
}
