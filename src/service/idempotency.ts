// Idempotency keys: a name that a caller gives a write, so that it runs once even when it is sent again
// in another session, or by another process. Each client identity keeps its most recent keys.
import { decode, digest, encode, struct, uint } from '../codec/schema.js';
import { sha256 } from '../crypto/hash.js';
import { numberKey, type Store } from '../store/store.js';
import { failure, type Operation, operation, type Result, result, value } from './calls.js';
import { TABLE } from './layout.js';

export const MAX_IDEMPOTENCY_KEYS = 10_000;

const use = struct({ operation: digest, revision: uint, result: value });

export interface KeyedWrite {
  client: number;
  idempotencyKey: string;
  operation: Operation;
  revision: number;
}

/** Calls `run` unless the key has been used, in which case the result is that of its first use. */
export function runOnce(store: Store, write: KeyedWrite, run: () => Result): Result {
  const key = TABLE.idempotency + numberKey(write.client) + sha256(Buffer.from(write.idempotencyKey));
  const operationDigest = sha256(encode(operation, write.operation));
  const stored = store.get(key);
  if (stored) {
    const first = decode(use, stored);
    if (first.operation === operationDigest) {
      return { type: 'repeated', revision: first.revision, result: first.result };
    }
    return failure('CONFLICT', 'This idempotency key was used for a different call. Choose a new one.');
  }
  const outcome = run();
  if (outcome.type === 'deferred') return outcome;
  store.put(
    key,
    encode(use, { operation: operationDigest, revision: write.revision, result: encode(result, outcome) }),
  );
  replaceOldest(store, write.client, key);
  return outcome;
}

function replaceOldest(store: Store, client: number, key: string): void {
  const ring = TABLE.idempotencyRing + numberKey(client);
  const storedHand = store.get(ring);
  const hand = storedHand ? decode(uint, storedHand) : 0;
  const oldest = store.get(ring + numberKey(hand));
  if (oldest) store.delete(oldest.toString('latin1'));
  store.put(ring + numberKey(hand), Buffer.from(key, 'latin1'));
  store.put(ring, encode(uint, (hand + 1) % MAX_IDEMPOTENCY_KEYS));
}
