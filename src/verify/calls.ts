// Reads the `operation` and `result` of service/calls.ts. A variant that is added there must be added here.
import type { Json } from '../service/app.js';
import { type Cursor, isUtf8, toLatin1, toText } from './encoding.js';
import { badReceipt } from './errors.js';
import type { JsonObject } from './types.js';

const OPERATIONS = ['put', 'get', 'delete', 'list', 'add', 'txn', 'invoke', 'query', 'mark'] as const;
const RESULTS = [
  'done',
  'entry',
  'deleted',
  'page',
  'total',
  'txn',
  'output',
  'error',
  'deferred',
  'repeated',
] as const;
const LAST_REFUSAL = 5;

const MAX_KEY_BYTES = 1024;
const MAX_VALUE_BYTES = 1024 * 1024;
const MAX_INTEGER_BYTES = 17;
const MAX_KEYS = 16_384;
const MAX_PAGE_ENTRIES = 1000;
const MAX_ERROR_BYTES = 2048;

/** Gives the readable form. It is called only once the seals hold, so no forger's JSON is ever parsed. */
export type Describe = () => JsonObject;

const key = (cursor: Cursor): string => toText(cursor.bytes(MAX_KEY_BYTES));
const value = (cursor: Cursor): Uint8Array => cursor.bytes(MAX_VALUE_BYTES);
const integer = (cursor: Cursor): number => Number(toLatin1(cursor.bytes(MAX_INTEGER_BYTES)));

function keyAndValue(cursor: Cursor): JsonObject {
  const name = key(cursor);
  const bytes = value(cursor);
  if (isUtf8(bytes)) return { key: name, value: toText(bytes) };
  return { key: name, valueBase64: btoa(toLatin1(bytes)) };
}

function parseJson(bytes: Uint8Array): Json | undefined {
  return bytes.length > 0 ? JSON.parse(toText(bytes)) : undefined;
}

function described(fields: JsonObject): Describe {
  return () => fields;
}

function refused(cause: string): Describe {
  return () => {
    throw badReceipt(cause);
  };
}

export function readOperation(cursor: Cursor): Describe {
  const type = cursor.oneOf(OPERATIONS);
  switch (type) {
    case 'put':
      return described({ type, ...keyAndValue(cursor) });
    case 'delete':
      return described({ type, key: key(cursor) });
    case 'add':
      return described({ type, key: key(cursor), amount: integer(cursor) });
    case 'txn':
      return described({
        type,
        expect: cursor.list(MAX_KEYS, () => ({ key: key(cursor), revision: cursor.uint() })),
        put: cursor.list(MAX_KEYS, () => keyAndValue(cursor)),
        delete: cursor.list(MAX_KEYS, () => key(cursor)),
      });
    case 'invoke': {
      const input = value(cursor);
      return () => ({ type, operation: parseJson(input) as Json });
    }
    case 'get':
      key(cursor);
      break;
    case 'list':
      key(cursor);
      if (cursor.bool()) key(cursor);
      cursor.uint();
      break;
    case 'query':
      value(cursor);
      break;
    case 'mark':
      break;
  }
  return refused('it is not about a write');
}

function readEntry(cursor: Cursor): object {
  return { revision: cursor.uint(), created: cursor.uint(), version: cursor.uint(), value: value(cursor) };
}

export function readResult(cursor: Cursor): Describe {
  switch (cursor.oneOf(RESULTS)) {
    case 'done':
      return described({});
    case 'deleted':
      return described({ deleted: cursor.bool() });
    case 'total':
      return described({ total: integer(cursor) });
    case 'txn':
      return described({ succeeded: cursor.bool() });
    case 'output': {
      const output = value(cursor);
      return () => ({ result: parseJson(output) ?? null });
    }
    case 'entry':
      if (cursor.bool()) readEntry(cursor);
      break;
    case 'page':
      cursor.list(MAX_PAGE_ENTRIES, () => [key(cursor), readEntry(cursor)]);
      cursor.bool();
      break;
    case 'error':
      cursor.uint(LAST_REFUSAL);
      cursor.require(isUtf8(cursor.bytes(MAX_ERROR_BYTES)));
      break;
    case 'repeated':
      cursor.uint();
      value(cursor);
      break;
    case 'deferred':
      break;
  }
  return refused('its result is not that of a write');
}
