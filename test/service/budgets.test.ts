// The costliest legal form of each call, counted in bytes read and stored, beside a bystander.
import { describe, expect, test } from 'vitest';
import { MAX_APP_READ_BYTES } from '../../src/service/app-runtime.js';
import { SHARE_BYTES } from '../../src/service/budget.js';
import { MAX_KEYS_PER_REQUEST } from '../../src/service/calls.js';
import { MAX_CALLS_PER_REQUEST, SESSION_WINDOW } from '../../src/service/request.js';
import {
  add,
  answerOf,
  call,
  get,
  invoke,
  list,
  Machine,
  put,
  query,
  READER,
  remove,
  txn,
  WRITER,
} from './fixture.js';

const MIB = 1024 * 1024;
const LARGE = Buffer.alloc(MIB - 64, 'x');
const LARGE_KEYS = 24;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const largeKey = (index) => `large/${index % LARGE_KEYS}`;
const once = ({ operation }, idempotencyKey) => call(operation, { receipt: false, idempotencyKey });

const descend = (store) => [store.get('absent'), descend(store)];
function readAgain(store, count) {
  for (let read = 0; read < count; read++) store.get('large');
}
const APP = {
  apply(store, { read = 0, write, output = 0, recurse }) {
    readAgain(store, read);
    if (write) store.put(write, 'x'.repeat(MIB - 64));
    return recurse ? descend(store) : 'x'.repeat(output);
  },
  query: (store, { read = 0, output = 0 }) => [readAgain(store, read), 'x'.repeat(output)],
};

/** Counts the bytes that pass between the service and its store. */
function counted(machine) {
  const { store } = machine;
  const count = { read: 0, written: 0 };
  const [read, range, write] = [store.get, store.range, store.put].map((method) => method.bind(store));
  store.get = (key) => {
    const value = read(key);
    count.read += value?.length ?? 0;
    return value;
  };
  store.range = function* (from, to) {
    for (const entry of range(from, to)) {
      count.read += entry[1].length;
      yield entry;
    }
  };
  store.put = (key, value) => {
    count.written += value.length;
    write(key, value);
  };
  return count;
}

function withLargeValues(storedUnder) {
  const machine = new Machine(APP);
  if (storedUnder === 'new') machine.upgraded();
  const { run } = machine.open();
  for (let index = 0; index < LARGE_KEYS; index++) run(put(largeKey(index), LARGE));
  run(put('small', '1'), invoke({ write: 'large' }));
  return machine.upgraded();
}

const expectation = (index) => ({ key: largeKey(index), revision: 2 + (index % LARGE_KEYS) });

/** Each makes a request's calls from its number. */
const COSTLY = {
  gets: (request) => times(8, (index) => get(largeKey(request + index))),
  lists: () => times(16, () => list('large/')),
  expects: (request) => [txn({ expect: times(LARGE_KEYS, (index) => expectation(request + index)) })],
  adds: () => times(LARGE_KEYS, (index) => add(largeKey(index), 1)),
  overwrites: () => times(LARGE_KEYS, (index) => put(largeKey(index), '')),
  deletes: () => [txn({ delete: times(LARGE_KEYS, largeKey) })],
  "an app's reads": () => times(8, () => invoke({ read: 1 })),
  "an app's writes": () => times(8, (index) => invoke({ write: `${index}` })),
  "a query's output": () => times(8, () => query({ output: MIB - 64 })),
};

describe.each(['new', 'old'])('over large values stored under the %s rules', (storedUnder) => {
  test.each(Object.keys(COSTLY))("a block full of %s stays within one key's share", (name) => {
    const machine = withLargeValues(storedUnder);
    const [greedy, bystander] = [machine.open(), machine.open(READER)];
    const count = counted(machine);
    const block = times(200, (request) => greedy.batch(...COSTLY[name](request)));
    const outcomes = machine.executeBlock([
      ...block,
      bystander.batch(get('small')),
      bystander.batch(get(largeKey(23))),
    ]);
    const answered = outcomes.reduce((sum, { reply }) => sum + reply.answer.length, 0);
    for (const bytes of [count.read, count.written, answered]) {
      expect(bytes).toBeLessThan(2 * SHARE_BYTES.first + 5 * MIB);
    }
    expect(outcomes.slice(-2).map((outcome) => answerOf(outcome).results[0].type)).toEqual([
      'entry',
      'entry',
    ]);
    expect(answerOf(outcomes[0]).results.some(({ type }) => type !== 'deferred')).toBe(
      storedUnder === 'new' || !['expects', 'deletes'].includes(name),
    );
  });

  test('the largest transaction over them completes, once, and they read the same after it', () => {
    const machine = withLargeValues(storedUnder);
    const { run } = machine.open();
    const expects = times(MAX_KEYS_PER_REQUEST - 1, expectation);
    const write = once(txn({ expect: expects, put: [{ key: 'done', value: Buffer.of(1) }] }), 'key');
    const attempts = times(4, () => run(write)[0].type);
    expect(attempts.slice(0, attempts.indexOf('repeated'))).toEqual(
      storedUnder === 'new' ? ['txn'] : ['deferred', 'txn'],
    );
    const count = counted(machine);
    expect(run(txn({ expect: expects }))).toEqual([{ type: 'txn', succeeded: true }]);
    expect(count.read).toBeLessThan(4096);
    const [{ entry }] = run(get(largeKey(3)));
    expect([entry.revision, entry.version, entry.value.equals(LARGE)]).toEqual([5, 1, true]);
    expect(run(list('large/'))[0].entries.map(({ entry }) => entry.value.length)).toEqual([LARGE.length]);
  });
});

test('under the old rules a transaction reads each value once', () => {
  const machine = new Machine();
  const { run } = machine.open();
  run(put(largeKey(0), LARGE));
  const count = counted(machine);
  expect(run(txn({ expect: times(MAX_KEYS_PER_REQUEST, () => expectation(0)) }))[0].succeeded).toBe(true);
  expect(count.read).toBeLessThan(2 * MIB);
});

test('a large value leaves nothing behind when it shrinks or goes', () => {
  const machine = new Machine().upgraded();
  const { run } = machine.open();
  const values = () => machine.contents().filter(([key]) => key.startsWith('v')).length;
  run(put('a', 'x'.repeat(5000)), put('b', 'x'.repeat(5000)));
  expect([values(), run(add('a', 1))[0].code]).toEqual([2, 'NOT_A_NUMBER']);
  run(put('a', '1'), remove('b'));
  expect([values(), run(add('a', 1))[0].total]).toEqual([0, '2']);
});

test("a flood of large reads leaves room for the same key's small calls", () => {
  const machine = withLargeValues('new');
  const [greedy, modest] = [machine.open(), machine.open()];
  const flood = times(100, (index) => greedy.batch(get(largeKey(index)), list('large/')));
  const outcomes = machine.executeBlock([...flood, modest.batch(put('a', '1'), get('small'))]);
  expect(answerOf(outcomes.at(-1)).results.map(({ type }) => type)).toEqual(['done', 'entry']);
});

test('a block of small calls is never deferred', () => {
  const machine = new Machine().upgraded();
  const { batch } = machine.open();
  const calls = times(MAX_CALLS_PER_REQUEST, (index) =>
    index % 2 ? get('key') : put('key', 'x'.repeat(100)),
  );
  const results = machine
    .executeBlock(times(16, () => batch(...calls)))
    .flatMap((each) => answerOf(each).results);
  expect(results.filter(({ type }) => type === 'deferred')).toEqual([]);
});

test("conflicts with an idempotency key's large result are charged for it", () => {
  const machine = new Machine(APP).upgraded();
  const { batch, run } = machine.open();
  run(once(invoke({ output: 60_000 }), 'key'));
  const count = counted(machine);
  machine.executeBlock(times(20, () => batch(...times(400, () => once(remove('a'), 'key')))));
  expect(count.read).toBeGreaterThan(SHARE_BYTES.first);
  expect(count.read).toBeLessThan(3 * SHARE_BYTES.first);
});

test("replays by a faulty server spend neither the key's share for new requests, nor for other servers", () => {
  const machine = withLargeValues('new');
  const { batch } = machine.open(READER);
  const old = batch(get(largeKey(0)));
  machine.execute(old);
  const local = (origin) => ({
    type: 'local',
    client: READER,
    nonce: '',
    number: 0,
    after: 0,
    calls: old.calls,
    origin,
  });
  const count = counted(machine);
  const replays = [...times(500, () => old), ...times(500, () => local(3))];
  const outcomes = machine.executeBlock([...replays, local(0), batch(get(largeKey(1)))]);
  expect(count.read).toBeLessThan(SHARE_BYTES.repeat + SHARE_BYTES.local + 5 * MIB);
  expect(outcomes.slice(-2).map((outcome) => answerOf(outcome).results[0].type)).toEqual(['entry', 'entry']);
});

test('repeats of a request with large results go unanswered past their share', () => {
  const machine = new Machine(APP).upgraded();
  const old = machine.open().batch(invoke({ output: 60_000 }));
  machine.execute(old);
  const answered = machine.executeBlock(times(500, () => old)).filter(Boolean).length;
  expect(answered).toBeGreaterThan(10);
  expect(answered * 60_000).toBeLessThan(3 * SHARE_BYTES.repeat);
});

test("an app call that runs away fails alike, and ends its key's block, wherever it is stopped", () => {
  const machine = withLargeValues('new');
  const { run } = machine.open();
  const count = counted(machine);
  const [reading, afterReading] = run(invoke({ read: 1000 }), put('a', '1'));
  expect(count.read).toBeLessThan(MAX_APP_READ_BYTES + 2 * MIB);
  expect(reading).toMatchObject({ code: 'APP_ERROR', message: expect.stringMatching(/64 MiB/) });
  expect(run(invoke({ recurse: true }), put('a', '1'))).toEqual([reading, afterReading]);
  expect([afterReading.type, run(put('a', '1'))[0].type]).toEqual(['deferred', 'done']);
});

test("a read-only key's refusals are given again, and not stored", () => {
  const size = (machine) =>
    machine.contents().reduce((sum, [key, value]) => sum + key.length + value.length, 0);
  const machine = new Machine().upgraded();
  machine.open(WRITER).run(put('a', '1'));
  const { batch } = machine.open(READER);
  const before = size(machine);
  const calls = [get('a'), ...times(MAX_CALLS_PER_REQUEST - 1, () => remove('a'))];
  const requests = times(SESSION_WINDOW, () => ({ ...batch(...calls), floor: 1 }));
  const [first] = requests.map((request) => answerOf(machine.execute(request)));
  expect(size(machine) - before).toBeLessThan(1024);
  expect(first.results[1].code).toBe('FORBIDDEN');
  expect(answerOf(machine.execute(requests[0]))).toEqual(first);
});
