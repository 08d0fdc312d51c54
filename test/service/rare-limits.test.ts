import { expect, test } from 'vitest';
import { AppRuntime } from '../../src/service/app-runtime.js';
import { BlockBudget } from '../../src/service/budget.js';
import { Service } from '../../src/service/service.js';
import { answerOf, Machine, put, txn } from './fixture.js';

test("an app's list stops reading as soon as the call has read too much", () => {
  const app = {
    apply: (store, key) => store.put(key, 'x'.repeat(10_000)),
    query: (store) => store.list().length,
  };
  const { store } = new Machine();
  const runtime = new AppRuntime(store, app, new BlockBudget().meter('first', 0, 0), 30_000);
  for (let key = 0; key < 20; key++) runtime.invoke(Buffer.from(`"${key}"`), {}, new Map());
  let read = 0;
  const range = store.range.bind(store);
  store.range = function* (from, to) {
    for (const entry of range(from, to)) yield ++read && entry;
  };
  expect([runtime.query(Buffer.from('0'), {}).code, read]).toEqual(['APP_ERROR', 2]);
});

test('a transaction that overwrites many large values of the first rules is deferred until they have moved', () => {
  const machine = new Machine();
  const { run } = machine.open();
  const keys = Array.from({ length: 16 }, (_, index) => `large ${index}`);
  for (const key of keys) run(put(key, Buffer.alloc(1_000_000)));
  machine.upgraded();
  const overwrite = txn({ put: keys.map((key) => ({ key, value: Buffer.of() })) });
  expect([...run(overwrite), ...run(overwrite)]).toEqual([
    { type: 'deferred' },
    { type: 'txn', succeeded: true },
  ]);
});

test('an opening is never given the name of a live session', () => {
  const machine = new Machine().upgraded();
  const { opening } = machine.open();
  // With its counters lost, the service gives out the same position, as a chosen nonce could make it seem to.
  machine.service = new Service(machine.store, machine.topology);
  expect(answerOf(machine.execute({ ...opening, number: 1 })).type).toBe('stale');
});
