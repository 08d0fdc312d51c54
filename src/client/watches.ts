// A client's watches: which of them have news, and which servers to poll for each.
import {
  type ClientMessage,
  MAX_WATCHES_PER_CLIENT,
  type RevisionChanges,
} from '../service/client-protocol.js';
import { RedoubtError } from './errors.js';
import type { History } from './history.js';
import type { Reach } from './reach.js';
import { type WatchMessage, WatchStream } from './watch-stream.js';

/** Polls are repeated this often, in case a server had no room for one. */
const REPOLL_MS = 5000;

const NO_ROOM =
  'The servers hold as many watches as one identity may have. End some, or use another identity.';

const OTHER_HISTORY =
  'The cluster no longer has the history that this watch followed: its data may have been removed or restored. ' +
  'List the keys again, then watch from the present.';

/** An error ends the watch. The first other update, which may have no revisions, says that it is under way. */
export type WatchUpdate =
  { watch: number; revisions: RevisionChanges[] } | { watch: number; error: RedoubtError };

function errorOf(stream: WatchStream): RedoubtError | undefined {
  if (stream.isContradicted) return new RedoubtError('TRIMMED', OTHER_HISTORY);
  if (!stream.isAdmitted && stream.isVouched(false)) return new RedoubtError('BUSY', NO_ROOM);
  const oldest = stream.trimmedBefore();
  if (oldest === undefined) return undefined;
  const message = `Revision ${stream.cursor} is gone: changes are kept from revision ${oldest} on. List the keys again, then watch from the present.`;
  return new RedoubtError('TRIMMED', message);
}

export class Watches {
  private readonly streams = new Map<number, WatchStream>();
  private readonly stirred = new Set<WatchStream>();
  private repollAt = 0;

  constructor(
    private readonly reach: Reach,
    private readonly send: (server: number, message: ClientMessage) => void,
    private readonly history: History,
  ) {}

  get size(): number {
    return this.streams.size;
  }

  get wakeAt(): number {
    return this.streams.size > 0 ? this.repollAt : Number.POSITIVE_INFINITY;
  }

  add(id: number, prefix: string, fromRevision: number): void {
    if (this.streams.size >= MAX_WATCHES_PER_CLIENT) {
      throw new RedoubtError(
        'BUSY',
        `A client may have ${MAX_WATCHES_PER_CLIENT} watches. End one, or connect again.`,
      );
    }
    const stream = new WatchStream(id, prefix, fromRevision, this.reach);
    this.streams.set(id, stream);
    this.stirred.add(stream);
  }

  remove(id: number): void {
    const stream = this.streams.get(id);
    if (!stream) return;
    this.streams.delete(id);
    this.stirred.delete(stream);
    for (const server of this.reach.connected) this.send(server, { type: 'unwatch', watch: id });
  }

  /** The last revision that its updates have covered. */
  progress(id: number): number | undefined {
    return this.streams.get(id)?.progress;
  }

  recheck(): void {
    for (const stream of this.streams.values()) {
      stream.recheck();
      this.stirred.add(stream);
    }
  }

  /** The cluster has another history. */
  endAll(): void {
    for (const stream of this.streams.values()) this.contradict(stream);
  }

  /** The cluster may have another history, and these have delivered nothing by which to tell. */
  endUncheckable(): void {
    for (const stream of this.streams.values()) if (!stream.isCheckable) this.contradict(stream);
  }

  setPaused(id: number, paused: boolean): void {
    const stream = this.streams.get(id);
    if (!stream) return;
    stream.paused = paused;
    this.stirred.add(stream);
  }

  receive(server: number, message: WatchMessage): void {
    const stream = this.streams.get(message.watch);
    if (!stream) return;
    stream.receive(server, message);
    this.stirred.add(stream);
  }

  askAgain(server: number): void {
    for (const stream of this.streams.values()) {
      stream.askAgain(server);
      this.stirred.add(stream);
    }
  }

  turn(now: number): WatchUpdate[] {
    if (now >= this.wakeAt) {
      this.repollAt = now + REPOLL_MS;
      for (const server of this.reach.connected) this.askAgain(server);
    }
    const updates: WatchUpdate[] = [];
    for (const stream of this.stirred) {
      this.stirred.delete(stream);
      if (stream.paused) continue;
      const { cursor } = stream;
      const revisions = stream.advance();
      if (stream.cursor > cursor) this.history.saw(stream.cursor - 1);
      const isNews = revisions.length > 0 || (!stream.isAdmitted && stream.isVouched(true));
      stream.isAdmitted ||= isNews;
      if (isNews) updates.push({ watch: stream.id, revisions });
      const error = errorOf(stream);
      if (error) {
        updates.push({ watch: stream.id, error });
        this.remove(stream.id);
      } else stream.poll(this.send);
    }
    return updates;
  }

  private contradict(stream: WatchStream): void {
    stream.isContradicted = true;
    this.stirred.add(stream);
  }
}
