import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { MAX_KEYS_PER_REQUEST, MAX_PAYLOAD_BYTES } from '../../src/service/calls.js';
import { MAX_LOG_REVISIONS } from '../../src/service/event-log.js';
import { MAX_IDEMPOTENCY_KEYS } from '../../src/service/idempotency.js';
import { request, SESSION_WINDOW } from '../../src/service/request.js';
import { MAX_SESSIONS_PER_KEY } from '../../src/service/sessions.js';
import { add, answerOf, get, list, Machine, put, READER, remove, txn, WRITER } from './fixture.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const once = (idempotencyKey) => ({ receipt: false, idempotencyKey });
const withReceipt = { receipt: true, idempotencyKey: '' };

describe('keys and values', () => {
  test('an entry records its creation, last change and count of changes', () => {
    const { run } = new Machine().open();
    const [, , found] = run(put('a', 'one'), put('a', ''), get('a'));
    expect(found.entry).toEqual({ value: Buffer.alloc(0), createdRevision: 2, revision: 3, version: 2 });
    expect(run(remove('a'), remove('a'), get('a'))).toEqual([
      { type: 'deleted', existed: true },
      { type: 'deleted', existed: false },
      { type: 'entry', entry: undefined },
    ]);
  });

  test('add refuses what is not a number, and a total that would lose precision', () => {
    const { run } = new Machine().open();
    run(put('text', '12 '), put('big', String(Number.MAX_SAFE_INTEGER)), put('long', '1'.repeat(40)));
    const results = run(
      add('n', 5),
      add('n', -7),
      add('text', 1),
      add('long', 1),
      add('big', 1),
      add('n', 0.5),
    );
    expect(results.map((result) => result.total ?? result.code)).toEqual([
      '5',
      '-2',
      'NOT_A_NUMBER',
      'NOT_A_NUMBER',
      'TOO_LARGE',
      'INVALID',
    ]);
    expect(run(get('text'))[0].entry.version).toBe(1);
  });

  test('a transaction makes all its changes or none', () => {
    const { run } = new Machine().open();
    run(put('a', '1'));
    const changes = { put: [{ key: 'b', value: Buffer.from('2') }], delete: ['a'] };
    const expecting = (revision) =>
      txn({
        expect: [
          { key: 'a', revision },
          { key: 'b', revision: 0 },
        ],
        ...changes,
      });
    const keys = () => run(list(''))[0].entries.map(({ key }) => key);
    expect([run(expecting(1))[0].succeeded, keys()]).toEqual([false, ['a']]);
    expect([run(expecting(2))[0].succeeded, keys()]).toEqual([true, ['b']]);
  });

  test('a list is paged by count and by size, and keeps to its prefix', () => {
    const { run } = new Machine().open();
    run(put('j', ''), put('l', ''), ...times(3, (index) => put(`k${index}`, 'x'.repeat(100_000))));
    const page = (...given) => {
      const [{ entries, more }] = run(list('k', ...given));
      return [entries.map(({ key }) => key), more];
    };
    expect(page()).toEqual([['k0', 'k1'], true]);
    expect(page('k1')).toEqual([['k2'], false]);
    expect(page('a', 1)).toEqual([['k0'], true]);
    expect(page('z')).toEqual([[], false]);
  });

  test('reads that would swell an answer are deferred', () => {
    const { run } = new Machine().open();
    run(put('k', Buffer.alloc(MAX_PAYLOAD_BYTES - 1)));
    const types = run(get('k'), get('k'), put('other', ''), get('other')).map(({ type }) => type);
    expect(types).toEqual(['entry', 'deferred', 'done', 'deferred']);
  });

  test('a read-only identity reads but cannot write', () => {
    const machine = new Machine();
    machine.open().run(put('a', '1'));
    const results = machine
      .open(READER)
      .run(put('a', '2'), remove('a'), add('a', 1), txn({ delete: ['a'] }), get('a'));
    expect(results.map((result) => result.code ?? String(result.entry.value))).toEqual([
      ...times(4, () => 'FORBIDDEN'),
      '1',
    ]);
  });

  test('the largest requests still fit the store', () => {
    const machine = new Machine();
    const { run } = machine.open();
    const puts = times(MAX_KEYS_PER_REQUEST, (index) => ({ key: `${index}`, value: Buffer.alloc(55) }));
    expect(run(txn({ put: puts }))[0].succeeded).toBe(true);
    expect(run(put('\xff'.repeat(1024), Buffer.alloc(MAX_PAYLOAD_BYTES - 1024)))[0].type).toBe('done');
    expect(machine.contents().length).toBeGreaterThan(MAX_KEYS_PER_REQUEST);
  });
});

describe('exactly once', () => {
  test('a duplicate gets the first results of its writes, fresh reads, and changes nothing', () => {
    const machine = new Machine();
    const batch = machine.open().batch(add('n', 1), get('n'), ...times(200, () => add('m', 1)));
    const first = answerOf(machine.execute(batch));
    machine.open().run(add('n', 10));
    machine.restart();
    const before = machine.contents();
    const again = answerOf(machine.execute(batch));
    expect(again.position).toBe(first.position);
    expect(again.results.toSpliced(1, 1)).toEqual(first.results.toSpliced(1, 1));
    expect(String(again.results[1].entry.value)).toBe('11');
    expect(machine.contents()).toEqual(before);
  });

  test('requests in the window run once each in any order, and none below the floor runs', () => {
    const machine = new Machine();
    const { batch, run } = machine.open();
    const skipped = { ...batch(add('n', 1000)), floor: 1 };
    const batches = times(SESSION_WINDOW - 1, () => ({ ...batch(add('n', 1)), floor: 1 }));
    for (const request of [...batches.toReversed(), ...batches]) machine.execute(request);
    expect(machine.execute({ ...batch(add('n', 1000)), floor: 1 })).toBeUndefined();
    expect(machine.service.isSpent(encode(request, skipped))).toBe(false);
    run(get('n'));
    expect(machine.service.isSpent(encode(request, skipped))).toBe(true);
    expect(machine.execute(skipped)).toBeUndefined();
    expect(String(run(get('n'))[0].entry.value)).toBe(String(SESSION_WINDOW - 1));
  });

  test('a late request with an older floor does not let a forgotten one run again', () => {
    const machine = new Machine();
    const { batch, run } = machine.open();
    const first = batch(add('n', 1));
    const late = { ...batch(add('n', 10)), floor: first.number };
    const overtaking = { ...batch(add('n', 100)), floor: late.number };
    for (const each of [first, overtaking, late]) expect(machine.execute(each).isFirstRun).toBe(true);
    expect(machine.execute(first)).toBeUndefined();
    expect(String(run(get('n'))[0].entry.value)).toBe('111');
  });

  test('fault 13: replays after eviction neither run again nor evict live sessions', () => {
    const machine = new Machine();
    const idle = machine.open();
    const write = idle.batch(add('n', 1));
    machine.execute(write);
    const busy = machine.open();
    const otherKey = machine.open(READER);
    const openings = times(MAX_SESSIONS_PER_KEY + 10, (index) => {
      if (index % 1000 === 0) busy.run(get('n'));
      return machine.open().opening;
    });
    machine.restart();
    const before = machine.contents();
    expect(machine.execute(write)).toMatchObject({ reply: undefined, evicted: [idle.session] });
    expect(answerOf(machine.execute(idle.opening))).toEqual({
      type: 'stale',
      position: machine.service.executed,
    });
    expect(answerOf(machine.execute(busy.opening))).toEqual({ type: 'opened', session: busy.session });
    for (const opening of openings) machine.execute(opening);
    expect(machine.contents()).toEqual(before);
    expect(otherKey.run(get('n'))[0].entry.version).toBe(1);
    expect(busy.run(add('n', 1))[0].total).toBe('2');
  });

  test("one key cannot use another's session", () => {
    const machine = new Machine();
    const { batch } = machine.open(READER);
    expect(machine.execute({ ...batch(put('a', '1')), client: WRITER }).reply).toBeUndefined();
    expect(machine.service.executed).toBe(1);
  });

  test('other calls signed under a used number earn no receipt', () => {
    const machine = new Machine();
    const batch = machine.open().batch(put('a', 'true', withReceipt));
    const { receipts } = machine.execute(batch);
    expect(receipts).toHaveLength(1);
    expect(machine.execute(batch).receipts).toEqual(receipts);
    expect(machine.execute({ ...batch, calls: [put('a', 'false', withReceipt)] })).toBeUndefined();
  });

  test('an idempotency key holds across sessions, for one operation, until newer keys replace it', () => {
    const machine = new Machine();
    expect(machine.open().run(add('n', 1, once('k')))[0].total).toBe('1');
    const { run } = machine.open();
    const [repeat, conflict] = run(add('n', 1, once('k')), add('n', 2, once('k')));
    expect([repeat.type, repeat.revision, conflict.code]).toEqual(['repeated', 2, 'CONFLICT']);
    for (let sent = 0; sent < MAX_IDEMPOTENCY_KEYS; sent += 1000) {
      run(...times(1000, (index) => put('x', '', once(`${sent + index}`))));
    }
    expect(run(add('n', 1, once('k')))[0].total).toBe('2');
  });
});

describe('replication', () => {
  const key = fc.constantFrom('a', 'b', 'c');
  const anyCall = fc.oneof(
    fc.tuple(key, fc.string()).map(([name, value]) => put(name, value)),
    key.map(get),
    key.map(remove),
    key.map((name) => add(name, 1, once(name))),
    fc.constant(list('')),
  );

  test('flushes, restarts, duplicates and local reads leave no trace in the store or digest', () => {
    const step = fc.record({ calls: fc.array(anyCall, { minLength: 1 }), restart: fc.boolean() });
    const property = fc.property(fc.array(step), (steps) => {
      const [calm, restless] = [new Machine(), new Machine()];
      const { batch } = calm.open();
      restless.open();
      for (const { calls, restart } of steps) {
        const next = batch(...calls);
        expect(restless.execute(next)).toEqual(calm.execute(next));
        restless.timeMs = calm.timeMs += 50;
        restless.execute(next);
        const local = { type: 'local', client: 0, nonce: '', number: 0, after: 0, calls: [list('')] };
        restless.service.readLocal(encode(request, local));
        if (restart) restless.restart();
      }
      expect(restless.service.digest).toBe(calm.service.digest);
      expect(restless.contents()).toEqual(calm.contents());
    });
    fc.assert(property, { seed: 7, numRuns: 60 });
  });

  test('a local read waits for the position it names, and cannot write', () => {
    const machine = new Machine();
    machine.open().run(put('a', '1'));
    const read = (after, calls) =>
      answerOf(
        machine.service.readLocal(
          encode(request, { type: 'local', client: 0, nonce: '', number: 0, after, calls }),
        ),
      );
    expect(read(3, [get('a')])).toEqual({ type: 'behind' });
    expect(read(2, [get('a')]).results[0].entry.revision).toBe(2);
    expect(read(0, [put('a', '2')])).toBeUndefined();
  });

  test('the store stops growing under endless writes to the same keys', () => {
    const machine = new Machine();
    const { run } = machine.open();
    const sizeAfterWrites = () => {
      for (let sent = 0; sent < MAX_LOG_REVISIONS * 1.5; sent += 500)
        run(...times(500, (index) => add(`${index}`, 1)));
      return machine.contents().length;
    };
    expect(sizeAfterWrites()).toBe(sizeAfterWrites());
  });

  test('stored counters of an unknown format are refused', () => {
    const machine = new Machine();
    machine.store.put('m', Buffer.of(9));
    expect(() => machine.restart()).toThrow(/format 9/);
  });
});
