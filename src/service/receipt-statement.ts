// What a site signs for a receipt: that this client's operation had this result at this revision.
// The seal adds the cluster and the site. Digests keep it short whatever was written.
import { decode, digest, encode, struct, uint } from '../codec/schema.js';
import { sha256 } from '../crypto/hash.js';
import { type Operation, operation, type Result, result } from './calls.js';

const PURPOSE = 'redoubt receipt 1\n';
const statement = struct({ client: uint, revision: uint, operation: digest, result: digest });

export interface Effect {
  revision: number;
  result: Result;
}

/** What a call at `position` did; for a repeated idempotency key, what its first use did. */
export function effectOf(outcome: Result, position: number): Effect {
  if (outcome.type !== 'repeated') return { revision: position, result: outcome };
  return { revision: outcome.revision, result: decode(result, outcome.result) };
}

/** Calls that failed, or did not run, get no receipt. */
export function earnsReceipt(effect: Effect): boolean {
  return effect.result.type !== 'error' && effect.result.type !== 'deferred';
}

export function receiptStatement(client: number, written: Operation, effect: Effect): Buffer {
  const fields = {
    client,
    revision: effect.revision,
    operation: sha256(encode(operation, written)),
    result: sha256(encode(result, effect.result)),
  };
  return Buffer.concat([Buffer.from(PURPOSE), encode(statement, fields)]);
}

export function receiptClient(encoded: Buffer): number {
  return decode(statement, encoded.subarray(PURPOSE.length)).client;
}
