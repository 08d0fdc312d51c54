import { describe, expect, test, vi } from 'vitest';
import { FIRST_RULES, LATEST_RULES } from '../../src/base/rules.js';
import { encode } from '../../src/codec/schema.js';
import { MAX_APP_READ_BYTES } from '../../src/service/app-runtime.js';
import { MAX_KEY_BYTES, MAX_KEYS_PER_REQUEST } from '../../src/service/calls.js';
import { TABLE } from '../../src/service/layout.js';
import { checkRequest, request, SESSION_WINDOW, signRequest } from '../../src/service/request.js';
import { afterPrefix, deleteRange } from '../../src/store/store.js';
import {
  answerOf,
  call,
  get,
  invoke,
  keysOf,
  list,
  Machine,
  put,
  query,
  READER,
  remove,
  txn,
  WRITER,
} from './fixture.js';

const batch = (fields) => ({
  type: 'batch',
  client: WRITER,
  session: 1,
  number: 100,
  floor: 100,
  calls: [get('a')],
  ...fields,
});
const local = (...calls) => ({ type: 'local', client: WRITER, nonce: 'nonce', number: 1, after: 0, calls });
const isTaken = (value, signer = value.client) => checkRequest(keysOf(0), signRequest(keysOf(signer), value));

describe('a request', () => {
  test.each([
    ['at the end of its window', batch({ floor: 101 - SESSION_WINDOW })],
    ['of local reads', local(get('a'), list(''))],
  ])('%s is taken', (_, value) => {
    expect(isTaken(value)).toBe(true);
  });

  const mostKeys = txn({ delete: Array(MAX_KEYS_PER_REQUEST).fill('k') });
  test.each([
    ['past its window', batch({ floor: 100 - SESSION_WINDOW })],
    ['below its own floor', batch({ floor: 101 })],
    ['with no calls', batch({ calls: [] })],
    ['with too many keys', batch({ calls: [mostKeys, get('a')] })],
    [
      'with too many bytes',
      batch({ calls: [put('a', Buffer.alloc(600_000)), put('b', Buffer.alloc(600_000))] }),
    ],
    [
      'that wants a receipt for a read',
      batch({ calls: [call(get('a').operation, { receipt: true, idempotencyKey: '' })] }),
    ],
    ['that writes among local reads', local(get('a'), put('a', '1'))],
  ])('%s is refused', (_, value) => {
    expect(isTaken(value)).toBe(false);
  });

  test("under another client's signature is refused", () => {
    expect(isTaken(batch({}), READER)).toBe(false);
  });

  test('that is malformed, local, or from no known client takes no place in the order', () => {
    const machine = new Machine();
    const bodies = [local(get('a')), machine.opening(9)].map((value) => encode(request, value));
    for (const body of [...bodies, Buffer.from('junk')])
      expect(machine.service.execute(body, 0)).toBeUndefined();
    expect(machine.service.readLocal(encode(request, machine.open().batch(get('a'))))).toBeUndefined();
    expect(machine.service.executed).toBe(1);
  });

  test('is worth ordering until its client can no longer be waiting for it', () => {
    const machine = new Machine();
    const isSpent = (value) => machine.service.isSpent(encode(request, value));
    const { opening, batch: next } = machine.open();
    const [first, second] = [next(put('a', '1')), next(put('a', '2'))];
    expect([opening, machine.opening(), first, local(get('a'))].map(isSpent)).toEqual([
      false,
      false,
      false,
      false,
    ]);
    machine.execute(second);
    expect([opening, first, second].map(isSpent)).toEqual([true, true, false]);
    expect(isSpent({ ...local(get('a')), nonce: opening.nonce, number: opening.number })).toBe(false);
    expect(machine.service.isSpent(Buffer.from('junk'))).toBe(true);
  });
});

describe('a session', () => {
  test('is opened once, and not by an opening that claims to have seen the future', () => {
    const machine = new Machine();
    const { opening, session } = machine.open();
    expect(answerOf(machine.execute(opening))).toEqual({ type: 'opened', session });
    expect(answerOf(machine.execute({ ...machine.opening(), seen: 2 }))).toEqual({
      type: 'stale',
      position: 1,
    });
  });

  test('that is yet to be opened is not called evicted, under the first rules', () => {
    const machine = new Machine();
    expect(machine.execute(batch({ session: 1 }))).toBeUndefined();
    expect(machine.service.isEvicted({ client: WRITER, session: 1 }, 'nonce')).toBe(false);
  });

  test('is live for the client that opened it, and lost to any other', () => {
    const machine = new Machine();
    const { opening, session } = machine.open();
    const isLostTo = (nonce: string) => machine.service.isEvicted({ client: WRITER, session }, nonce);
    expect([opening.nonce, 'another'].map(isLostTo)).toEqual([false, true]);
  });

  test('gives no results to other calls under a used number', () => {
    const machine = new Machine();
    const first = machine.open().batch(put('a', '1'));
    machine.execute(first);
    expect(machine.execute({ ...first, calls: [put('a', '1'), put('b', '2')] })).toBeUndefined();
  });

  test('earns a receipt only for a write that asked for one, and took effect', () => {
    const machine = new Machine();
    const wanting = ({ operation }) => call(operation, { receipt: true, idempotencyKey: '' });
    const { receipts } = machine.execute(
      machine.open().batch(put('a', '1'), wanting(invoke({})), wanting(remove('a'))),
    );
    expect(receipts).toHaveLength(1);
  });
});

describe('within one request', () => {
  const typesOf = (results) => results.map(({ type }) => type);

  test('sixteen lists are made, and a mark is always answered', () => {
    const results = new Machine().open().run(...Array(17).fill(list('')), call({ type: 'mark' }));
    expect(typesOf(results.slice(15))).toEqual(['page', 'deferred', 'done']);
  });

  test('no query runs once the answer is full', () => {
    let queries = 0;
    const machine = new Machine({ apply() {}, query: () => ++queries && 'x'.repeat(600_000) });
    const results = machine.open().run(query(1), query(2), query(3));
    expect([typesOf(results), queries]).toEqual([['output', 'deferred', 'deferred'], 2]);
  });

  test('no write runs once its stored results are large', () => {
    const { run } = new Machine({ apply: () => 'x'.repeat(60_000) }).open();
    expect(typesOf(run(invoke(0), put('late', '')))).toEqual(['output', 'deferred']);
  });
});

test('the rules never go back', () => {
  const { service } = new Machine().upgraded();
  service.adoptRules(FIRST_RULES);
  expect(service.rules).toBe(LATEST_RULES);
});

test('a record that has gone from the store stops the service, and is not taken for an empty one', () => {
  const machine = new Machine({ apply: () => 'x'.repeat(10_000) }).upgraded();
  const { batch: next, run } = machine.open();
  run(put('large', Buffer.alloc(10_000)));
  const invoking = next(invoke(0));
  machine.execute(invoking);
  for (const table of [TABLE.results, TABLE.values, TABLE.events])
    deleteRange(machine.store, table, afterPrefix(table), 9);
  expect(() => machine.execute(invoking)).toThrow(/results of request 2 .* are missing/);
  expect(() => run(get('large'))).toThrow(/value of revision 2 is missing/);
  expect(() => machine.service.events.read(0)).toThrow(/event log is missing/);
});

describe('a state machine', () => {
  function outcomeOf(apply) {
    const [result] = new Machine({ apply }).open().run(invoke({}));
    return result.type === 'error' ? result.message : JSON.parse(result.output);
  }

  test.each([
    ['a key that is no text', (store) => store.get(['key']), /well-formed text/],
    ['a key with half a character', (store) => store.get('\ud800'), /well-formed text/],
    ['a key that is too long', (store) => store.put('k'.repeat(MAX_KEY_BYTES + 1), 1), /bytes at most/],
    ['a promise', async () => 1, /must be synchronous/],
    ['a value that is no data', (store) => store.put('key', undefined), /must be JSON/],
    [
      'too many keys',
      (store) => Array.from({ length: MAX_KEYS_PER_REQUEST + 1 }, (_, key) => store.delete(`${key}`)),
      /keys, at most/,
    ],
  ])('that uses %s is told so', (_, apply, message) => {
    expect(outcomeOf(apply)).toMatch(message);
  });

  test('that reads too much is stopped at that read, and given nothing more however it goes on', () => {
    const outcomes = [];
    const machine = new Machine({
      apply(store, { isFirst }) {
        if (isFirst) return store.put('large', 'x'.repeat(1_000_000));
        for (let count = 0; count < 80; count++) {
          try {
            outcomes.push(store.get('large').length);
          } catch {}
        }
      },
    }).upgraded();
    const { run } = machine.open();
    run(invoke({ isFirst: true }));
    const reads = vi.spyOn(machine.store, 'get');
    expect(run(invoke({}))).toMatchObject([{ code: 'APP_ERROR' }]);
    const allowed = Math.floor(MAX_APP_READ_BYTES / 1_000_000);
    expect([outcomes.length, reads.mock.calls.filter(([key]) => key.endsWith('large')).length]).toEqual([
      allowed,
      allowed + 1,
    ]);
  });

  test.each([
    ['absent', undefined, invoke({}), /no state machine/],
    ['absent', undefined, query({}), /no state machine/],
    ['without queries', { apply() {} }, query({}), /no `query` function/],
  ])('that is %s is named as the cause', (_, app, each, message) => {
    expect(new Machine(app).open().run(each)).toMatchObject([
      { code: 'INVALID', message: expect.stringMatching(message) },
    ]);
  });
});
