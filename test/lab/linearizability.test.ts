import { describe, expect, test } from 'vitest';
import { History } from '../../src/lab/history.js';
import { checkLinearizable } from '../../src/lab/linearizability.js';
import { Random } from '../../src/lab/random.js';

const put = (value) => ({ type: 'put', key: 'k', value });
const add = { type: 'add', key: 'k', amount: 1 };
const get = { type: 'get', key: 'k' };
const remove = { type: 'delete', key: 'k' };
const call = (action, started, finished, value?, revision?) => ({
  action,
  started,
  finished,
  answer: { value, revision },
});
const lost = (action, started) => ({ action, started, finished: Number.POSITIVE_INFINITY });

describe('the linearizability checker', () => {
  test.each([
    ['a read that overlaps a write and misses it', [call(put('a'), 0, 3), call(get, 1, 2)]],
    ['a read that overlaps a write and sees it', [call(put('a'), 0, 3), call(get, 1, 2, 'a')]],
    ['a timed-out write that never lands', [lost(put('a'), 0), call(get, 1, 2)]],
    ['a timed-out write that lands late', [lost(put('a'), 0), call(put('b'), 1, 2), call(get, 3, 4, 'a')]],
    ['a gap that a timed-out add explains', [lost(add, 0), call(add, 1, 2, '1'), call(add, 3, 4, '3')]],
    ['a read after a delete', [call(put('a'), 0, 1), call(remove, 2, 3), call(get, 4, 5)]],
  ])('accepts %s', (_, calls) => {
    expect(checkLinearizable(calls)).toEqual({ linearizable: true });
  });

  test.each([
    ['a lost write', [call(put('a'), 0, 1), call(get, 2, 3)]],
    ['a stale read', [call(put('a'), 0, 1), call(put('b'), 2, 3), call(get, 4, 5, 'a')]],
    ['a value nobody wrote', [call(get, 0, 1, 'a')]],
    ['a read from the future', [call(get, 0, 1, 'a'), lost(put('a'), 2)]],
    ['reads that go back', [call(put('a'), 0, 9), call(get, 1, 2, 'a'), call(get, 3, 4)]],
    ['an add applied twice', [call(add, 0, 1, '1'), call(add, 2, 3, '3')]],
    ['a timed-out add applied twice', [lost(add, 0), call(get, 1, 2, '2')]],
    ['two adds with one total', [call(add, 0, 2, '1'), call(add, 1, 3, '1')]],
    ['revisions that fall', [call(put('a'), 0, 1, undefined, 7), call(put('b'), 2, 3, undefined, 6)]],
    ['a read with the wrong revision', [call(put('a'), 0, 1, undefined, 7), call(get, 2, 3, 'a', 8)]],
    ['a deleted value that returns', [call(put('a'), 0, 1), call(remove, 2, 3), call(get, 4, 5, 'a')]],
  ])('rejects %s', (_, calls) => {
    expect(checkLinearizable(calls)).toMatchObject({ linearizable: false, key: 'k' });
  });

  function concurrentHistory(seed, clients, steps, choose) {
    const random = new Random(seed);
    const history = new History();
    const running = new Map();
    let stored = { value: undefined, revision: undefined };
    for (let step = 1; step <= steps; step++) {
      const client = random.integer(1, clients);
      const pending = running.get(client);
      if (!pending) running.set(client, { call: history.begin(choose(random, step)) });
      else if (random.chance(0.01)) running.delete(client);
      else if (pending.answer) {
        history.finish(pending.call, pending.answer);
        running.delete(client);
      } else {
        const { action } = pending.call;
        if (action.type === 'put') stored = { value: action.value, revision: step };
        if (action.type === 'add') stored = { value: String(Number(stored.value ?? 0) + 1), revision: step };
        if (action.type === 'delete') stored = { value: undefined, revision: undefined };
        pending.answer = { ...stored };
      }
    }
    return history.calls;
  }

  test.each([
    ['writes', 100, (random, step) => (random.chance(0.5) ? put(`v${step}`) : get)],
    ['adds', 100, (random) => (random.chance(0.7) ? add : get)],
    ['deletes', 6, (random, step) => random.pick([put(`v${step}`), get, get, remove])],
  ])('decides a long history of overlapping %s, and finds one bad read in it', (name, clients, choose) => {
    const calls = concurrentHistory(name, clients, 6000, choose);
    expect(checkLinearizable(calls).linearizable).toBe(true);
    const reads = calls.filter((each) => each.action.type === 'get' && each.answer?.value);
    reads[5].answer = reads.at(-1).answer;
    expect(checkLinearizable(calls).linearizable).toBe(false);
  });
});
