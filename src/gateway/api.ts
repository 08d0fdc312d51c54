// The routes under /v1 that make calls, as public/openapi.json describes them. The client checks every
// key, value and number, so this file checks only the shape of the JSON around them.
import type { ClusterClient } from '../client/cluster-client.js';
import { entryToJson, fromBase64 } from '../client/json.js';
import type { ReadOptions, Transaction, Value, WriteOptions } from '../client/types.js';
import { quote } from '../topology/input-error.js';
import { badRequest, type Exchange, fieldsOf, HttpError, percentDecode, type Routes } from './http.js';
import { mediaType, preferredType } from './media-types.js';

const KEY_PATH = '/v1/kv/';
const RAW = 'application/octet-stream';
/** Each would make a write conditional or partial. To ignore one would overwrite what its sender meant to keep. */
const UNSUPPORTED_ON_WRITES = ['if-match', 'if-none-match', 'content-range'];

/** URL libraries rewrite a path such as "..", so the key may be a parameter instead. */
function keyIn(exchange: Exchange, parameter: string | undefined): string {
  const inPath = percentDecode(exchange.path.slice(KEY_PATH.length));
  if (parameter !== undefined && inPath !== '')
    throw badRequest('Give the key once: in the path, or as `key`.');
  return parameter ?? inPath;
}

function readOptions(consistency: string | undefined): ReadOptions {
  return { consistency } as ReadOptions;
}

function writeOptions(exchange: Exchange, receipt: string | undefined): WriteOptions {
  if (receipt !== undefined && receipt !== 'true' && receipt !== 'false') {
    throw badRequest('The parameter receipt must be true or false.');
  }
  const unsupported = UNSUPPORTED_ON_WRITES.find((name) => exchange.header(name) !== undefined);
  if (unsupported) {
    throw badRequest(`A write cannot take the header ${unsupported}. For a conditional one, use /v1/txn.`);
  }
  return { receipt: receipt === 'true', idempotencyKey: exchange.header('idempotency-key') };
}

export function numberIn(text: string | undefined, name: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw badRequest(`The parameter ${name} must be a whole number.`);
}

function valueIn({ value, valueBase64 }: Record<string, unknown>): Value {
  if (typeof value === 'string' && valueBase64 === undefined) return value;
  const bytes = value === undefined && fromBase64(valueBase64);
  if (bytes) return bytes;
  throw badRequest('Give either `value`, a string, or `valueBase64`, in standard padded base64.');
}

function itemsIn(list: unknown, name: string): unknown[] {
  if (list === undefined || Array.isArray(list)) return list ?? [];
  throw badRequest(`\`${name}\` must be an array.`);
}

function transactionIn(body: unknown): Transaction {
  const fields = fieldsOf(body, 'The body', ['expect', 'put', 'delete']);
  const expect = itemsIn(fields.expect, 'expect')
    .map((item) => fieldsOf(item, 'An expectation', ['key', 'revision']))
    .map(({ key, revision }) => ({ key, revision }));
  const put = itemsIn(fields.put, 'put')
    .map((item) => fieldsOf(item, 'A put', ['key', 'value', 'valueBase64']))
    .map((item) => ({ key: item.key, value: valueIn(item) }));
  return { expect, put, delete: itemsIn(fields.delete, 'delete') } as Transaction;
}

function keyRoutes(client: ClusterClient): Routes[string] {
  return {
    async GET(exchange) {
      const query = exchange.query('key', 'consistency');
      const key = keyIn(exchange, query.key);
      const entry = await client.get(key, readOptions(query.consistency));
      if (!entry) throw new HttpError(404, 'NOT_FOUND', `There is no key ${quote(key)}.`);
      exchange.response.setHeader('redoubt-revision', entry.revision);
      exchange.response.setHeader('vary', 'accept');
      if (preferredType(exchange.header('accept'), ['application/json', RAW]) === RAW)
        exchange.send(200, RAW, entry.value);
      else exchange.sendJson(entryToJson({ key, ...entry }));
    },
    async PUT(exchange) {
      const { key, receipt } = exchange.query('key', 'receipt');
      const value =
        mediaType(exchange.header('content-type')) === RAW
          ? await exchange.body()
          : valueIn(fieldsOf(await exchange.json(), 'The body', ['value', 'valueBase64']));
      exchange.sendJson(await client.put(keyIn(exchange, key), value, writeOptions(exchange, receipt)));
    },
    async DELETE(exchange) {
      const { key, receipt } = exchange.query('key', 'receipt');
      exchange.sendJson(await client.delete(keyIn(exchange, key), writeOptions(exchange, receipt)));
    },
  };
}

/** A route that takes JSON and makes one write. */
function writeRoute(write: (body: unknown, options: WriteOptions) => Promise<object>): Routes[string] {
  return {
    async POST(exchange) {
      const options = writeOptions(exchange, exchange.query('receipt').receipt);
      exchange.sendJson(await write(await exchange.json(), options));
    },
  };
}

export function callRoutes(client: ClusterClient): Routes {
  return {
    [`${KEY_PATH}*`]: keyRoutes(client),
    '/v1/kv': {
      async GET(exchange) {
        const { prefix, after, limit, consistency } = exchange.query(
          'prefix',
          'after',
          'limit',
          'consistency',
        );
        const options = { after, limit: numberIn(limit, 'limit'), ...readOptions(consistency) };
        const { entries, more } = await client.listPage(prefix, options);
        exchange.sendJson({ entries: entries.map(entryToJson), more });
      },
    },
    '/v1/add': writeRoute((body, options) => {
      const { key, amount } = fieldsOf(body, 'The body', ['key', 'amount']);
      return client.addInFull(key as string, amount as number, options);
    }),
    '/v1/txn': writeRoute((body, options) => client.txn(transactionIn(body), options)),
    '/v1/invoke': writeRoute(async (body, options) => {
      const invoked = await client.invokeInFull(body, options);
      return { ...invoked, result: invoked.result ?? null };
    }),
    '/v1/query': {
      async POST(exchange) {
        const options = readOptions(exchange.query('consistency').consistency);
        exchange.sendJson({ result: (await client.query(await exchange.json(), options)) ?? null });
      },
    },
  };
}
