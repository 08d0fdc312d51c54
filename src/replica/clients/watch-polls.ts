// Watchers' long polls. Each gets one page, read from the event log, and must then ask again, so a stalled
// watcher costs a server nothing. Keys take turns, and each reads within its budget. Nothing here is
// replicated.

import type { Variant } from '../../codec/schema.js';
import {
  type ClientMessage,
  MAX_REVISIONS_PER_PAGE,
  MAX_WATCHES_PER_CLIENT,
  type RevisionChanges,
  type ServerMessage,
} from '../../service/client-protocol.js';
import { type LogRecord, MAX_LOG_BYTES, MAX_LOG_REVISIONS } from '../../service/event-log.js';
import type { Service } from '../../service/service.js';
import type { Outlet } from './outlet.js';
import { ReadBudget } from './read-budget.js';

/**
 * How many of a key's polls may wait for changes. As many again may be under way, but are dropped if they
 * find nothing: their watchers ask later.
 */
export const MAX_POLLS_PER_KEY = 4096;
const PAGE_BYTES = 256 * 1024;
/** A poll that has passed over this much of the log gets an empty page, so that its watcher keeps up. */
const PROGRESS_SHARE = 1 / 16;
/** What one turn may spend on polls, in bytes read and sent, with a charge for each step. */
const TURN_BUDGET_BYTES = 2 * 1024 * 1024;
const STEP_COST_BYTES = 64;
/** A key's turn ends once it has spent this much. */
const KEY_STEP_BYTES = 64 * 1024;

interface Poll extends Variant<ClientMessage, 'poll'> {
  client: number;
  connection: number;
  /** The next record to read, once it has been sought. */
  record: number | undefined;
  passedBytes: number;
  passedRevisions: number;
}

/** One key's polls: those that have read the whole log, those that have not, and those that cannot be sent. */
interface Line {
  parked: Set<Poll>;
  due: Set<Poll>;
  blocked: Set<Poll>;
}

function sizeOf(line: Line | undefined): number {
  return line ? line.parked.size + line.due.size + line.blocked.size : 0;
}

export class Polls {
  readonly readBudget = new ReadBudget();
  private readonly byConnection = new Map<number, Map<number, Poll>>();
  /** By key, in the order of their turns. */
  private readonly lines = new Map<number, Line>();
  private seenRecords = 0;
  private budget = 0;
  private readonly decoded = new Map<number, LogRecord>();

  constructor(private readonly outlet: Outlet) {}

  get hasMore(): boolean {
    return this.keysDue().some(this.readBudget.allows);
  }

  get wakeAt(): number {
    return this.readBudget.nextRelease(this.keysDue());
  }

  admission(
    client: number,
    connection: number,
    { watch, from }: Variant<ClientMessage, 'admit'>,
    service: Service,
  ): ServerMessage {
    const { oldest } = service.events.extent;
    if (from < oldest) return { type: 'trimmed', watch, oldest };
    const isHeld = this.byConnection.get(connection)?.has(watch) ?? false;
    return {
      type: 'admission',
      watch,
      hasRoom: isHeld || sizeOf(this.lines.get(client)) < MAX_POLLS_PER_KEY,
    };
  }

  /** A poll past a bound is ignored; its watcher asks again later. */
  add(client: number, connection: number, message: Variant<ClientMessage, 'poll'>): void {
    this.remove(connection, message.watch);
    const polls = this.byConnection.get(connection) ?? new Map<number, Poll>();
    const line = this.lines.get(client) ?? { parked: new Set(), due: new Set(), blocked: new Set() };
    if (polls.size >= MAX_WATCHES_PER_CLIENT || sizeOf(line) >= 2 * MAX_POLLS_PER_KEY) return;
    const poll = { ...message, client, connection, record: undefined, passedBytes: 0, passedRevisions: 0 };
    this.byConnection.set(connection, polls.set(message.watch, poll));
    this.lines.set(client, line);
    line.due.add(poll);
  }

  remove(connection: number, watch: number): void {
    const polls = this.byConnection.get(connection);
    const poll = polls?.get(watch);
    const line = poll && this.lines.get(poll.client);
    if (!polls || !poll || !line) return;
    polls.delete(watch);
    for (const set of [line.parked, line.due, line.blocked]) set.delete(poll);
    if (sizeOf(line) === 0) this.lines.delete(poll.client);
  }

  dropConnection(connection: number): void {
    for (const watch of this.byConnection.get(connection)?.keys() ?? []) this.remove(connection, watch);
    this.byConnection.delete(connection);
  }

  serve(currentService: () => Service): void {
    if (this.lines.size === 0) return;
    const service = currentService();
    this.wakePolls(service.events.extent.next);
    this.budget = TURN_BUDGET_BYTES;
    // A key that is sent to the back comes round again in this same loop.
    for (const [client, line] of this.lines) {
      if (this.budget <= 0) break;
      if (line.due.size === 0 || !this.readBudget.allows(client)) continue;
      this.lines.delete(client);
      this.lines.set(client, line);
      const stopAt = this.budget - KEY_STEP_BYTES;
      for (const poll of line.due) {
        this.serveOne(service, line, poll);
        if (this.budget <= stopAt) break;
      }
    }
    this.decoded.clear();
  }

  private keysDue(): number[] {
    return [...this.lines].filter(([, line]) => line.due.size > 0).map(([client]) => client);
  }

  private wakePolls(records: number): void {
    const hasGrown = records !== this.seenRecords;
    this.seenRecords = records;
    for (const { parked, due, blocked } of this.lines.values()) {
      for (const poll of blocked) {
        if (!this.outlet.behind.has(poll.connection) && blocked.delete(poll)) due.add(poll);
      }
      if (!hasGrown) continue;
      for (const poll of parked) due.add(poll);
      parked.clear();
    }
  }

  private serveOne(service: Service, line: Line, poll: Poll): void {
    this.budget -= STEP_COST_BYTES;
    line.due.delete(poll);
    if (this.outlet.behind.has(poll.connection)) {
      line.blocked.add(poll);
      return;
    }
    const message = this.read(service, poll);
    if (message) this.outlet.send(poll.connection, message);
    if (message || line.parked.size >= MAX_POLLS_PER_KEY) this.remove(poll.connection, poll.watch);
    else line.parked.add(poll);
  }

  private charge({ client }: Poll, bytes: number): void {
    this.budget -= bytes;
    this.readBudget.charge(client, bytes);
  }

  /** Undefined if the poll reached the end of the log with nothing to report. */
  private read(service: Service, poll: Poll): ServerMessage | undefined {
    const { watch, from, prefix } = poll;
    const { extent } = service.events;
    if (poll.record === undefined || poll.record < extent.first) {
      if (from < extent.oldest) return { type: 'trimmed', watch, oldest: extent.oldest };
      poll.record = service.events.seek(from, (number) => this.record(service, poll, number));
    }
    const revisions: RevisionChanges[] = [];
    const page = (through: number): ServerMessage => ({ type: 'page', watch, from, through, revisions });
    let pageBytes = 0;
    for (; poll.record < extent.next; poll.record++) {
      const record = this.record(service, poll, poll.record);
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
          this.charge(poll, bytes);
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

  private record(service: Service, poll: Poll, number: number): LogRecord {
    let record = this.decoded.get(number);
    if (!record) {
      record = service.events.read(number);
      this.decoded.set(number, record);
      this.charge(poll, record.bytes);
    }
    return record;
  }
}
