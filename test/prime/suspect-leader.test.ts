import { expect, test } from 'vitest';
import { rescaled } from '../../src/prime/turnarounds.js';
import { Group, kindOf } from './group.js';

const viewOf = (group) => group.prime(1).state.view.number;

/** A group whose first leader's proposals take what `delayMs` says. */
function ledBy(delayMs, otherMs = 1) {
  const group = new Group();
  group.fate = ({ from, message }) =>
    from === 0 && message.statement?.type === 'proposal'
      ? delayMs(message.statement.slot, group.now)
      : otherMs;
  group.run(2500);
  return group;
}

/** Returns the view after a spell in which one event follows another. */
function viewAfterWork(group, ms = 3000) {
  let submitted = 0;
  group.run(ms, () => {
    if (group.executed(1).length === submitted) group.submit(1, `event ${submitted++}`);
  });
  return viewOf(group);
}

test('a leader that stalls now and then keeps its place', () => {
  expect(viewAfterWork(ledBy((slot) => (slot % 100 === 0 ? 100 : 1)))).toBe(0);
});

test('its stalls do not add up, although it answers before anyone has to ask', () => {
  const group = ledBy((slot) => (slot % 200 === 0 ? 140 : 1));
  expect(viewAfterWork(group, 8000)).toBe(0);
  expect(group.prime(1).state.frontier.slot).toBeGreaterThan(1000);
});

test('a leader that is always a little slow does not', () => {
  expect(viewAfterWork(ledBy(() => 30))).toBe(1);
});

test('nor does one that hides long delays among prompt answers', () => {
  expect(viewAfterWork(ledBy((slot) => (slot % 10 === 0 ? 100 : 1)))).toBe(1);
});

test('nor one that stalls for a quarter of the time, under a stream of requests', () => {
  const group = ledBy((_, now) => Math.max(5, 130 - (now % 520)));
  group.run(3000, () => group.submit(2, `event ${group.now}`));
  expect(viewOf(group)).toBe(1);
});

test('the same slowness is acceptable where the network explains it', () => {
  expect(viewAfterWork(ledBy(() => 30, 30))).toBe(0);
});

test('waits that load explained are not held against a leader once the load has gone', () => {
  const group = new Group();
  let delayMs = 30;
  group.fate = () => delayMs;
  group.run(2500);
  group.fate = (letter) => (kindOf(letter) === 'proposal' ? 2 * delayMs : delayMs);
  group.run(3000, () => group.now % 300 === 0 && group.submit(1, `event ${group.now}`));
  expect(group.prime(1).turnaround().typicalMs).toBeGreaterThan(50);
  group.run(500);
  delayMs = 1;
  group.run(10_000);
  expect(group.prime(1).turnaround().acceptableTypicalMs).toBeLessThan(20);
  expect(viewOf(group)).toBe(0);
});

test('a wait that was over the limit earns nothing from a fall in the limit', () => {
  expect([rescaled(90, 100, 20), rescaled(110, 100, 20), rescaled(90, 100, 200)]).toEqual([18, 110, 90]);
});
