// What a client can ask of the service, and what it gets back. Keys are their UTF-8 bytes, held as
// Latin-1 strings like every store key. These encodings are signed and stored: only add variants.
import {
  bool,
  byteString,
  bytes,
  type Infer,
  list,
  oneOf,
  optional,
  struct,
  text,
  uint,
  union,
} from '../codec/schema.js';

export const MAX_KEY_BYTES = 1024;
/** The limit on the keys and values of one call, and of all the calls of one request. */
export const MAX_PAYLOAD_BYTES = 1024 * 1024;
/** The keys that one call, or one request, may name. It bounds how long a request runs. */
export const MAX_KEYS_PER_REQUEST = 16_384;
export const MAX_PAGE_ENTRIES = 1000;
export const MAX_IDEMPOTENCY_KEY_BYTES = 255;
/** Smaller than what a read may return, because a session stores the result. */
export const MAX_INVOKE_RESULT_BYTES = 64 * 1024;
export const MAX_ERROR_BYTES = 2048;
/** No encoding of one key's lengths, tags and revision is longer. */
export const FRAMING_BYTES = 16;

export const key = byteString(MAX_KEY_BYTES);
export const value = bytes(MAX_PAYLOAD_BYTES);
/** A safe integer, in decimal. */
const integer = byteString(17);

export const operation = union({
  put: { key, value },
  get: { key },
  delete: { key },
  /** One page, of the keys after `after`. */
  list: { prefix: key, after: optional(key), limit: uint },
  add: { key, amount: integer },
  txn: {
    expect: list(struct({ key, revision: uint }), MAX_KEYS_PER_REQUEST),
    put: list(struct({ key, value }), MAX_KEYS_PER_REQUEST),
    delete: list(key, MAX_KEYS_PER_REQUEST),
  },
  /** For the user's state machine, as JSON text. */
  invoke: { input: value },
  query: { input: value },
  /** Does nothing but take a position, which tells a new watch where the present is. */
  mark: {},
});
export type Operation = Infer<typeof operation>;

export const call = struct({
  operation,
  /** For writes. An empty key is none. */
  options: optional(struct({ receipt: bool, idempotencyKey: text(MAX_IDEMPOTENCY_KEY_BYTES) })),
});
export type Call = Infer<typeof call>;

/** `version` counts the changes since the key was created, from 1. */
const historyFields = { revision: uint, createdRevision: uint, version: uint };
/** The start of an entry, without its value. */
export const entryHistory = struct(historyFields);
export const entry = struct({ ...historyFields, value });
export type StoredEntry = Infer<typeof entry>;

const refusal = oneOf('FORBIDDEN', 'INVALID', 'TOO_LARGE', 'NOT_A_NUMBER', 'APP_ERROR', 'CONFLICT');
export type Refusal = Infer<typeof refusal>;

/** A write's revision is its call's position, which the answer gives once for all its calls. */
export const result = union({
  done: {},
  entry: { entry: optional(entry) },
  deleted: { existed: bool },
  page: { entries: list(struct({ key, entry }), MAX_PAGE_ENTRIES), more: bool },
  total: { total: integer },
  txn: { succeeded: bool },
  /** JSON text, or empty for `undefined`. */
  output: { output: value },
  /** The call changed nothing. */
  error: { code: refusal, message: text(MAX_ERROR_BYTES) },
  /** The answer or the key's budget had no room, so the call did not run: send it again in another request. */
  deferred: {},
  /** The idempotency key was used before, at this revision and with this encoded result. */
  repeated: { revision: uint, result: value },
});
export type Result = Infer<typeof result>;

export const DEFERRED: Result = { type: 'deferred' };

export function failure(code: Refusal, message: string): Result {
  return { type: 'error', code, message };
}

export function isRead({ type }: Operation): boolean {
  return type === 'get' || type === 'list' || type === 'query' || type === 'mark';
}

export function keyCount(operation: Operation): number {
  if (operation.type !== 'txn') return 1;
  return Math.max(1, operation.expect.length + operation.put.length + operation.delete.length);
}

/** What counts against MAX_PAYLOAD_BYTES: keys and values, and in a transaction their framing too. */
export function payloadBytes(operation: Operation): number {
  switch (operation.type) {
    case 'put':
      return operation.key.length + operation.value.length;
    case 'get':
    case 'delete':
      return operation.key.length;
    case 'list':
      return operation.prefix.length + (operation.after?.length ?? 0);
    case 'add':
      return operation.key.length + operation.amount.length;
    case 'txn': {
      let total = keyCount(operation) * FRAMING_BYTES;
      for (const { key } of operation.expect) total += key.length;
      for (const { key, value } of operation.put) total += key.length + value.length;
      for (const key of operation.delete) total += key.length;
      return total;
    }
    case 'invoke':
    case 'query':
      return operation.input.length;
    case 'mark':
      return 0;
  }
}

export function toStoreKey(name: string): string {
  return Buffer.byteLength(name) === name.length ? name : Buffer.from(name).toString('latin1');
}

export function fromStoreKey(stored: string): string {
  return Buffer.from(stored, 'latin1').toString();
}

/** False for text with half of a surrogate pair, which UTF-8 cannot carry. */
export function isWellFormed(name: string): boolean {
  return !/\p{Surrogate}/u.test(name);
}
