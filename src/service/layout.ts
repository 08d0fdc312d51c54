// The service's part of the store, one prefix a table. These are on users' disks: only add to them.

export const TABLE = {
  /** The user's state machine. */
  app: 'a',
  /** By client: how many sessions it has, and when it last lost some. */
  census: 'c',
  /** By number: the changes that one request made. */
  events: 'e',
  /** By client and key digest: what a call with an idempotency key did. */
  idempotency: 'i',
  /** By client: a ring of those digests, in order of use. */
  idempotencyRing: 'j',
  entries: 'k',
  /** One record: the format's version and the service's counters. */
  counters: 'm',
  /** By client, nonce and request number: the session that an opening made. */
  openings: 'o',
  /** By client, session and request number: results too large for the session's record. */
  results: 'r',
  /** By client and session. */
  sessions: 's',
  /** By key: values too large for their entries' records. From rules 2 on. */
  values: 'v',
} as const;
