// Checks a caller's arguments and turns them into operations. Whatever passes here can be encoded.
import { isShallow, MAX_JSON_DEPTH } from '../service/app-runtime.js';
import {
  type Call,
  isWellFormed,
  MAX_IDEMPOTENCY_KEY_BYTES,
  MAX_KEY_BYTES,
  MAX_PAYLOAD_BYTES,
  type Operation,
  toStoreKey,
} from '../service/calls.js';
import { RedoubtError } from './errors.js';
import type { ReadOptions, Transaction, WriteOptions } from './types.js';

const TRANSACTION_FIELDS = ['expect', 'put', 'delete'];

export function invalid(message: string): RedoubtError {
  return new RedoubtError('INVALID', message);
}

function checkText(text: unknown, what: string, maxBytes: number): string {
  if (typeof text !== 'string') throw invalid(`${what} must be a string.`);
  if (text.length > maxBytes || Buffer.byteLength(text) > maxBytes) {
    throw new RedoubtError('TOO_LARGE', `${what} may have ${maxBytes} bytes of UTF-8 at most.`);
  }
  if (!isWellFormed(text)) throw invalid(`${what} has half of a surrogate pair, which UTF-8 cannot hold.`);
  return text;
}

export function prefixOf(prefix: unknown): string {
  return toStoreKey(checkText(prefix, 'A prefix', MAX_KEY_BYTES));
}

export function keyOf(key: unknown): string {
  if (key === '') throw invalid('A key cannot be empty.');
  return toStoreKey(checkText(key, 'A key', MAX_KEY_BYTES));
}

/** A copy, so that the caller may reuse its buffer at once. */
export function bytesOf(value: unknown): Buffer {
  if (typeof value === 'string') return Buffer.from(checkText(value, 'A value', MAX_PAYLOAD_BYTES));
  if (!(value instanceof Uint8Array)) throw invalid('A value must be a string or a Uint8Array.');
  if (value.length <= MAX_PAYLOAD_BYTES) return Buffer.from(value);
  throw new RedoubtError('TOO_LARGE', `A value may have ${MAX_PAYLOAD_BYTES} bytes at most.`);
}

export function wholeNumberOf(value: unknown, what: string, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(`${what} must be a whole number from ${min} to ${max}.`);
}

export function jsonOf(input: unknown): Buffer {
  let json: string | undefined;
  try {
    json = isShallow(input) ? JSON.stringify(input) : undefined;
  } catch (error) {
    throw invalid(`The input must be JSON data: ${(error as Error).message}.`);
  }
  if (json === undefined)
    throw invalid(`The input must be JSON data, nested at most ${MAX_JSON_DEPTH} deep.`);
  return Buffer.from(json);
}

function listOf<T>(items: readonly T[] | undefined, field: string): readonly T[] {
  if (items === undefined || Array.isArray(items)) return Array.from(items ?? []);
  throw invalid(`A transaction's \`${field}\` must be an array.`);
}

export function transactionOf(transaction: Transaction): Operation {
  if (typeof transaction !== 'object' || transaction === null)
    throw invalid('A transaction must be an object.');
  // A misspelt `expect` would otherwise make the writes unconditional.
  const unknown = Object.keys(transaction).find((field) => !TRANSACTION_FIELDS.includes(field));
  if (unknown !== undefined) {
    throw invalid(`A transaction has \`expect\`, \`put\` and \`delete\`, but no ${JSON.stringify(unknown)}.`);
  }
  return {
    type: 'txn',
    expect: listOf(transaction.expect, 'expect').map((item) => ({
      key: keyOf(item?.key),
      revision: wholeNumberOf(item?.revision, 'An expected revision'),
    })),
    put: listOf(transaction.put, 'put').map((item) => ({
      key: keyOf(item?.key),
      value: bytesOf(item?.value),
    })),
    delete: listOf(transaction.delete, 'delete').map(keyOf),
  };
}

export function writeOptionsOf(options: WriteOptions | undefined): Call['options'] {
  const key = options?.idempotencyKey;
  if (key === '') throw invalid('An idempotency key cannot be empty.');
  if (key === undefined && !options?.receipt) return undefined;
  const idempotencyKey = checkText(key ?? '', 'An idempotency key', MAX_IDEMPOTENCY_KEY_BYTES);
  return { receipt: Boolean(options?.receipt), idempotencyKey };
}

export function isLocal(options: ReadOptions | undefined): boolean {
  const consistency = options?.consistency ?? 'linearizable';
  if (consistency === 'local' || consistency === 'linearizable') return consistency === 'local';
  throw invalid('`consistency` must be "linearizable" or "local".');
}
