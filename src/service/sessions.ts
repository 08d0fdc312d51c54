// Client sessions, which make each request run once. A session remembers what its requests at or above
// the floor did. No name is ever opened twice.
import { bytes, decode, digest, encode, type Infer, list, optional, struct, uint } from '../codec/schema.js';
import { type Digest, sha256 } from '../crypto/hash.js';
import { afterPrefix, keyNumber, numberKey, type Store } from '../store/store.js';
import { TABLE } from './layout.js';
import { nonce, SESSION_WINDOW } from './request.js';

export const MAX_SESSIONS_PER_KEY = 2048;
/** Finding the least recently used takes a scan, so this many sessions are evicted at once. */
const EVICTION_BATCH = 256;
/** A session's record is rewritten by each request, so longer results are stored beside it. */
const MAX_INLINE_BYTES = 256;

const execution = struct({
  number: uint,
  position: uint,
  /** The digest of the request's body, if it asked for receipts. */
  body: optional(digest),
  inline: optional(bytes(MAX_INLINE_BYTES)),
});
const sessionRecord = struct({
  nonce,
  openingNumber: uint,
  lastUsed: uint,
  floor: uint,
  executions: list(execution, SESSION_WINDOW),
});
const census = struct({ sessions: uint, lastEviction: uint });

type Execution = Infer<typeof execution>;
export type Session = Infer<typeof sessionRecord>;

export interface SessionName {
  client: number;
  session: number;
}

/** What a request did when it ran. `results` are those of its writes. */
export interface FirstRun {
  position: number;
  body: Digest | undefined;
  results: Buffer;
}

export interface Opening {
  client: number;
  nonce: string;
  number: number;
}

/** Names under rules 1 are positions, which stay below this. Later names lie from here to twice this. */
const BOUND_NAMES = 2 ** 52;

function offsetOf(nonce: string): number {
  const hashed = Buffer.from(sha256(Buffer.from(nonce, 'latin1')), 'latin1');
  return Number(hashed.readBigUInt64BE() % BigInt(BOUND_NAMES));
}

/**
 * The position of the opening, shifted by its opener's nonce. A cluster that was wiped, or restored from a
 * copy, gives out old positions again; the shift keeps it from giving one client the name that another still
 * uses.
 */
export function boundName(nonce: string, position: number): number {
  return BOUND_NAMES + ((offsetOf(nonce) + position) % BOUND_NAMES);
}

/** Where the client with this nonce opened the session of this name, under any rules. */
export function openingPosition(nonce: string, session: number): number {
  return session < BOUND_NAMES ? session : (session - offsetOf(nonce)) % BOUND_NAMES;
}

function sessionKey({ client, session }: SessionName): string {
  return TABLE.sessions + numberKey(client) + numberKey(session);
}

function resultsKey({ client, session }: SessionName, number: number): string {
  return TABLE.results + numberKey(client) + numberKey(session) + numberKey(number);
}

function openingKey({ client, nonce, number }: Opening): string {
  return TABLE.openings + numberKey(client) + numberKey(number) + nonce;
}

export class Sessions {
  constructor(private readonly store: Store) {}

  find(name: SessionName): Session | undefined {
    const stored = this.store.get(sessionKey(name));
    return stored && decode(sessionRecord, stored);
  }

  /** The live session that this opening made, if it has run before. */
  openedBy(opening: Opening): number | undefined {
    const stored = this.store.get(openingKey(opening));
    return stored && decode(uint, stored);
  }

  /** An opening that has not seen this position might be that of a session evicted since. */
  lastEviction(client: number): number {
    return this.census(client).lastEviction;
  }

  /** Opens a session, and returns the sessions that were evicted to make room. */
  open(opening: Opening, name: number, position: number): number[] {
    const { client, nonce, number } = opening;
    const count = this.census(client);
    const evicted = count.sessions >= MAX_SESSIONS_PER_KEY ? this.evict(client) : [];
    if (evicted.length > 0) count.lastEviction = position;
    count.sessions += 1 - evicted.length;
    const session: Session = { nonce, openingNumber: number, lastUsed: position, floor: 0, executions: [] };
    this.store.put(TABLE.census + numberKey(client), encode(census, count));
    this.store.put(openingKey(opening), encode(uint, name));
    this.store.put(sessionKey({ client, session: name }), encode(sessionRecord, session));
    return evicted;
  }

  recall(name: SessionName, session: Session, number: number): FirstRun | undefined {
    const earlier = session.executions.find((candidate) => candidate.number === number);
    if (!earlier) return undefined;
    const results = earlier.inline ?? this.store.get(resultsKey(name, number));
    if (!results) throw new Error(`The results of request ${number} of session ${name.session} are missing`);
    return { position: earlier.position, body: earlier.body, results };
  }

  record(
    request: SessionName & { number: number; floor: number },
    session: Session,
    { position, body, results }: FirstRun,
  ): void {
    session.floor = Math.max(session.floor, request.floor);
    session.lastUsed = position;
    session.executions = this.forgetBelow(request, session, session.floor);
    const fits = results.length <= MAX_INLINE_BYTES;
    if (!fits) this.store.put(resultsKey(request, request.number), results);
    session.executions.push({ number: request.number, position, body, inline: fits ? results : undefined });
    this.store.put(sessionKey(request), encode(sessionRecord, session));
  }

  private forgetBelow(name: SessionName, session: Session, floor: number): Execution[] {
    for (const { number, inline } of session.executions) {
      if (number < floor && !inline) this.store.delete(resultsKey(name, number));
    }
    return session.executions.filter(({ number }) => number >= floor);
  }

  private evict(client: number): number[] {
    const prefix = TABLE.sessions + numberKey(client);
    const all = Array.from(this.store.range(prefix, afterPrefix(prefix)), ([key, stored]) => ({
      name: { client, session: keyNumber(key) },
      session: decode(sessionRecord, stored),
    }));
    all.sort((left, right) => left.session.lastUsed - right.session.lastUsed);
    return all.slice(0, EVICTION_BATCH).map(({ name, session }) => {
      this.forgetBelow(name, session, Number.POSITIVE_INFINITY);
      this.store.delete(openingKey({ client, nonce: session.nonce, number: session.openingNumber }));
      this.store.delete(sessionKey(name));
      return name.session;
    });
  }

  private census(client: number): Infer<typeof census> {
    const stored = this.store.get(TABLE.census + numberKey(client));
    return stored ? decode(census, stored) : { sessions: 0, lastEviction: 0 };
  }
}
