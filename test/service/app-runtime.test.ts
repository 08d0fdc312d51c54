import { expect, test } from 'vitest';
import * as breakers from '../../examples/substation/breakers.js';
import { call, get, invoke, Machine, put, query, READER } from './fixture.js';

const output = (result) => (result.type === 'output' ? JSON.parse(result.output) : result);
const descend = (store) => [store.get('absent'), descend(store)];
const dump = (store) => store.list();

test("an app sees its caller and a time that never falls, and keeps its keys apart from put's", () => {
  const machine = new Machine({
    apply: (store, key, context) => {
      store.put(key, context);
      return store.get('plain') ?? 'unseen';
    },
    query: dump,
  });
  const { run } = machine.open();
  machine.timeMs = 70;
  expect(output(run(put('plain', '1'), invoke('é'))[1])).toBe('unseen');
  machine.timeMs = 60;
  run(invoke('z'));
  const [listed, hidden] = machine.open(READER).run(query(null), get('z'));
  const value = { caller: 'writer', timeMs: 70 };
  expect(output(listed)).toEqual([
    { key: 'z', value },
    { key: 'é', value },
  ]);
  expect(hidden.entry).toBeUndefined();
});

test('an app lists its own uncommitted writes, by prefix and in pages', () => {
  const apply = (store) => {
    for (const key of ['a', 'b1', 'b2', 'b3', 'b4', 'c']) store.put(key, 0);
    store.delete('b2');
    return store.list('b', { after: 'b1', limit: 1 });
  };
  expect(output(new Machine({ apply }).open().run(invoke(0))[0])).toEqual([{ key: 'b3', value: 0 }]);
});

test.each([
  [
    'an error',
    () => {
      throw new Error('no');
    },
    'APP_ERROR',
    /^no$/,
  ],
  [
    'a huge error',
    () => {
      throw new Error('€'.repeat(9999));
    },
    'APP_ERROR',
    /^€+$/,
  ],
  [
    'something unprintable',
    () => {
      throw Object.create(null);
    },
    'APP_ERROR',
    /not an error/,
  ],
  ['a rejected promise', () => Promise.reject(new Error('late')), 'APP_ERROR', /synchronous/],
  ['a result that is not JSON', () => 1n, 'APP_ERROR', /BigInt/],
  ['a huge result', () => 'x'.repeat(70_000), 'TOO_LARGE', /returned 70002 bytes/],
  ['a huge write', (store) => store.put('big', 'x'.repeat(2 ** 20)), 'APP_ERROR', /1 MiB/],
  ['endless recursion', (store) => descend(store), 'APP_ERROR', /call stack/],
  ['a long key', (store) => store.put('k'.repeat(1025), 1), 'APP_ERROR', /1024 bytes/],
])('an operation that ends in %s changes nothing', (_, finish, code, message) => {
  const apply = (store) => {
    store.put('half', 'done');
    return finish(store);
  };
  const [failed, listed] = new Machine({ apply, query: dump }).open().run(invoke(0), query(0));
  expect(failed).toEqual({ type: 'error', code, message: expect.stringMatching(message) });
  expect(output(listed)).toEqual([]);
});

test('a query cannot write, and bad or deep input never reaches the app', () => {
  const { run } = new Machine({ apply: () => 'ran', query: (store) => store.put('a', 1) }).open();
  const raw = (text) => call({ type: 'invoke', input: Buffer.from(text) });
  const results = run(query(0), raw('{'), raw('['.repeat(100_000) + ']'.repeat(100_000)));
  expect(results.map(({ code }) => code)).toEqual(['APP_ERROR', 'INVALID', 'INVALID']);
  expect(new Machine().open().run(invoke(0))[0].message).toMatch(/no state machine/);
});

test('large results defer later writes, which a duplicate does not run either', () => {
  const machine = new Machine({ apply: () => 'x'.repeat(60_000) });
  const { batch, run } = machine.open();
  const request = batch(invoke(0), put('late', ''));
  expect(machine.execute(request).reply).toEqual(machine.execute(request).reply);
  expect(run(get('late'))[0].entry).toBeUndefined();
});

test('a write that differs between servers shows in the digest, though the results agree', () => {
  const digests = [1, 1, 2].map((value) => {
    const machine = new Machine({ apply: (store) => store.put('a', value) });
    machine.open().run(invoke(0));
    return machine.service.digest;
  });
  expect([digests[0] === digests[1], digests[0] === digests[2]]).toEqual([true, false]);
});

test("a disk failure stops the server, and is never the operation's result", () => {
  const machine = new Machine({
    apply: (store) => {
      machine.disk.get = () => {
        throw new Error('EIO');
      };
      try {
        return store.get('a');
      } catch {
        return 'swallowed';
      }
    },
  });
  expect(() => machine.open().run(invoke(0))).toThrow('EIO');
});

test('the substation example enforces each interlock', () => {
  const machine = new Machine(breakers);
  const { run } = machine.open();
  const move = (operation) => {
    const [result] = run(invoke(operation));
    return result.message ?? output(result).moved;
  };
  expect(move({ close: 'earth' })).toBe(true);
  expect(move({ close: 'disconnector' })).toMatch(/earthed/);
  expect([{ open: 'earth' }, { close: 'disconnector' }, { close: 'breaker' }].map(move)).toEqual([
    true,
    true,
    true,
  ]);
  expect(move({ close: 'earth' })).toMatch(/live/);
  expect(move({ open: 'disconnector' })).toMatch(/under load/);
  expect(move({ open: 'breaker' })).toBe(true);
  expect(move({ close: 'breaker' })).toMatch(/recharging/);
  machine.timeMs += 15_000;
  expect([{ close: 'breaker' }, { close: 'breaker' }].map(move)).toEqual([true, false]);
  expect(move(null)).toMatch(/Say "open"/);
});
