import { expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { payload } from '../../src/prime/messages.js';
import { excused } from '../../src/prime/turnarounds.js';
import { Group, kindOf, signedBy } from './group.js';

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
function viewAfterWork(group, ms = 3000, eachMs = undefined) {
  let submitted = 0;
  group.run(ms, () => {
    eachMs?.();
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

test('nor when a faulty follower plants a request that is never ordered, and speaks only during stalls', () => {
  const stallLeftMs = (now) => 140 - (now % 3000);
  const group = ledBy((_, now) => Math.max(1, stallLeftMs(now)));
  group.stop(3);
  const planted = encode(payload, { events: [], rejoins: [] });
  group.send(3, [1, 2], { type: 'request', sequence: 1, payload: planted });
  const speak = () => {
    if (stallLeftMs(group.now) <= 0) return;
    const summary = group.prime(1).state.peers[1].row.statement;
    const certified = summary.certified.with(3, 0);
    group.send(3, [1, 2], signedBy(3, { ...summary, number: group.now, certified }));
    const turnaround = { typicalUs: 1e8, worstUs: 0 };
    const ping = { type: 'ping', number: group.now, view: 0, roundTrips: [], turnaround, bound: undefined };
    if (group.now % 50 === 0) group.send(3, [0, 1, 2], ping);
  };
  expect(viewAfterWork(group, 13_000, speak)).toBe(0);
  expect(group.prime(1).state.streams[3].certified).toBe(1);
  expect(group.notices(1).filter(({ type }) => type === 'suspected')).toEqual([]);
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
  expect([excused(90, 100, 20), excused(110, 100, 20), excused(90, 100, 200)]).toEqual([10, 110, 90]);
});
