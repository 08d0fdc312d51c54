// What the author of a state machine writes against. Every server runs the same calls in the same order,
// so both functions must depend on their arguments alone: no clock, randomness, I/O or outer variable.

export type Json = null | boolean | number | string | Json[] | { [field: string]: Json };

/** The state machine's own keys, apart from those of `put` and `get`. Values are copied in and out. */
export interface AppReader {
  get(key: string): Json | undefined;
  /** Entries whose keys start with `prefix`, in the order of their UTF-8 bytes. */
  list(prefix?: string, options?: { after?: string; limit?: number }): { key: string; value: Json }[];
}

export interface AppStore extends AppReader {
  put(key: string, value: Json): void;
  delete(key: string): void;
}

export interface AppContext {
  /** The name, in the topology, of the client that signed the call. */
  readonly caller: string;
  /** Cluster time: it never falls and is the same on every server, but it is not a date. */
  readonly timeMs: number;
}

export interface App {
  /** Answers `client.invoke`. If it throws, its writes are discarded and the caller gets the message. */
  apply(store: AppStore, operation: Json, context: AppContext): unknown;
  /** Answers `client.query`. */
  query?(store: AppReader, question: Json, context: AppContext): unknown;
}
