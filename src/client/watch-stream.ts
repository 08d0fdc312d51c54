// One watch. Servers are at different positions, so their pages differ; the cursor moves only as far as
// enough of them agree, revision by revision. That leaves no gap or repeat, whoever lies or reconnects.

import type { Variant } from '../codec/schema.js';
import type { ClientMessage, RevisionChanges, ServerMessage } from '../service/client-protocol.js';
import type { Reach } from './reach.js';

export type WatchMessage = Variant<ServerMessage, 'page' | 'trimmed' | 'admission'>;

/** What one server has said: its page, and how far the cursor has read into it. */
interface Claim {
  server: number;
  through: number;
  revisions: RevisionChanges[];
  next: number;
}

function isSame(left: RevisionChanges, right: RevisionChanges | undefined): boolean {
  if (left.revision !== right?.revision || left.changes.length !== right.changes.length) return false;
  return left.changes.every(({ key, value }, index) => {
    const other = right.changes[index];
    return key === other?.key && (value && other.value ? value.equals(other.value) : value === other.value);
  });
}

/** The last revision up to which a server says that nothing changed. */
function quietThrough({ revisions, next, through }: Claim): number {
  return Math.min(through, (revisions[next]?.revision ?? Number.POSITIVE_INFINITY) - 1);
}

export class WatchStream {
  paused = false;
  /** Until it is, each poll also asks whether the server has room. */
  isAdmitted = false;
  /** Set if what the servers now say of the past is not what was delivered. */
  isContradicted = false;
  /** The last revision delivered. */
  private last: RevisionChanges | undefined;
  /** While the cursor is below this, it is going over old ground, and expects `expected` and nothing else. */
  private resumeAt = 0;
  private expected: RevisionChanges | undefined;
  private readonly hasRoom = new Map<number, boolean>();
  private readonly claims = new Map<number, Claim>();
  /** By server: the revision that it was asked from, and has not answered. */
  private readonly asked = new Map<number, number>();
  /** By server: the oldest revision that it says it keeps. */
  private readonly oldest = new Map<number, number>();

  /** `cursor` is the first revision not yet agreed. */
  constructor(
    readonly id: number,
    private readonly prefix: string,
    public cursor: number,
    private readonly reach: Reach,
  ) {}

  /** The last revision up to which everything has been delivered. */
  get progress(): number {
    return Math.max(this.cursor, this.resumeAt) - 1;
  }

  get isCheckable(): boolean {
    return this.last !== undefined;
  }

  /** Goes back to the last revision delivered, to see that the cluster still has the same history from there. */
  recheck(): void {
    this.resumeAt = this.progress + 1;
    this.expected = this.last;
    this.moveTo(this.last?.revision ?? this.cursor);
  }

  receive(server: number, message: WatchMessage): void {
    if (message.type === 'admission') {
      this.hasRoom.set(server, message.hasRoom);
    } else if (message.type === 'trimmed') {
      this.oldest.set(server, message.oldest);
    } else if (message.from === this.asked.get(server) && message.through >= message.from) {
      this.asked.delete(server);
      this.claims.set(server, { server, through: message.through, revisions: message.revisions, next: 0 });
    }
  }

  /** Whether enough servers have said that they have room for it, or that they have none. */
  isVouched(hasRoom: boolean): boolean {
    return this.reach.vouches(
      [...this.hasRoom.keys()].filter((server) => this.hasRoom.get(server) === hasRoom),
    );
  }

  /** Its poll may have been lost. */
  askAgain(server: number): void {
    this.asked.delete(server);
  }

  /** The revisions that are now vouched for. */
  advance(): RevisionChanges[] {
    const delivered: RevisionChanges[] = [];
    for (;;) {
      const claims = this.claimsAtCursor();
      const next = this.agreedRevision(claims);
      const through = next?.revision ?? this.agreedQuiet(claims);
      if (through === undefined) return delivered;
      const { expected } = this;
      this.expected = undefined;
      this.isContradicted ||= expected
        ? !isSame(expected, next)
        : next !== undefined && through < this.resumeAt;
      if (this.isContradicted) return delivered;
      if (next && !expected) {
        delivered.push(next);
        this.last = next;
      }
      this.cursor = through + 1;
    }
  }

  /** If enough servers say that the cursor's revision is gone: a revision that some still keep. */
  trimmedBefore(): number | undefined {
    const past = [...this.oldest].filter(([, oldest]) => oldest > this.cursor);
    past.sort(([, left], [, right]) => right - left);
    const enough = past.findIndex((_, last) =>
      this.reach.vouches(past.slice(0, last + 1).map(([server]) => server)),
    );
    const oldest = past[enough]?.[1];
    if (oldest === undefined || this.cursor >= this.resumeAt) return oldest;
    // Old ground that is gone cannot be checked.
    this.expected = undefined;
    this.moveTo(this.resumeAt);
    return undefined;
  }

  poll(send: (server: number, message: ClientMessage) => void): void {
    for (const server of this.reach.connected) {
      if (this.claims.has(server) || this.asked.has(server)) continue;
      this.asked.set(server, this.cursor);
      if (!this.isAdmitted) send(server, { type: 'admit', watch: this.id, from: this.cursor });
      send(server, { type: 'poll', watch: this.id, prefix: this.prefix, from: this.cursor });
    }
  }

  private moveTo(cursor: number): void {
    this.cursor = cursor;
    for (const table of [this.claims, this.asked, this.oldest]) table.clear();
  }

  private claimsAtCursor(): Claim[] {
    for (const claim of this.claims.values()) {
      if (claim.through < this.cursor) this.claims.delete(claim.server);
      while ((claim.revisions[claim.next]?.revision ?? this.cursor) < this.cursor) claim.next++;
    }
    return [...this.claims.values()];
  }

  private agreedRevision(claims: Claim[]): RevisionChanges | undefined {
    for (const { revisions, next } of claims) {
      const head = revisions[next];
      const alike = head ? claims.filter((other) => isSame(head, other.revisions[other.next])) : [];
      if (this.reach.vouches(alike.map(({ server }) => server))) return head;
    }
    return undefined;
  }

  private agreedQuiet(claims: Claim[]): number | undefined {
    const witnesses: number[] = [];
    for (const claim of claims.toSorted((left, right) => quietThrough(right) - quietThrough(left))) {
      if (quietThrough(claim) < this.cursor) break;
      witnesses.push(claim.server);
      if (this.reach.vouches(witnesses)) return quietThrough(claim);
    }
    return undefined;
  }
}
