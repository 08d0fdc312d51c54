import { expect, test } from 'vitest';
import { shareDescriptors } from '../../src/net/descriptors.js';
import { Seats } from '../../src/net/seats.js';

/** Each entry is a connection's key, and until when it is in use. */
function full(entries) {
  const seats = new Seats(entries.length);
  const closed = [];
  const leaves = entries.map(([key, busyUntil], index) =>
    seats.take(key, { busyUntil, close: () => closed.push(index) }),
  );
  return { seats, closed, leaves };
}

test("a key cannot keep another out, however busy it is, nor take the other's seat", () => {
  const { seats, closed } = full([
    ['greedy', 9900],
    ['greedy', 9800],
    ['greedy', 9900],
    ['modest', 0],
  ]);
  expect([seats.makeRoom('greedy', 9000), closed]).toEqual([false, []]);
  expect([seats.makeRoom('modest', 9000), closed]).toEqual([true, [1]]);
});

test('the longest idle makes way for its own key, at a bounded pace', () => {
  const { seats, closed, leaves } = full([
    ['key', 200],
    ['key', 100],
    ['key', 300],
  ]);
  expect(seats.makeRoom('key', 99)).toBe(false);
  expect(seats.makeRoom('key', 5000)).toBe(true);
  seats.take('key', { busyUntil: 6000 });
  leaves[1]();
  expect([seats.makeRoom('key', 5010), seats.makeRoom('key', 5100), closed]).toEqual([false, true, [1, 0]]);
});

test('a lower limit closes the idlest of the key that has most', () => {
  const { seats, closed } = full([
    ['few', 0],
    ['many', 3],
    ['many', 1],
    ['many', 2],
  ]);
  seats.resize(2);
  expect(closed).toEqual([2, 3]);
});

test.each([
  [64, 3, 10],
  [1024, 11, 917],
  [8192, 11, 7812],
])('a limit of %i with %i neighbours leaves room for %i clients', (limit, neighbours, callers) => {
  expect(shareDescriptors(limit, neighbours).callers).toBe(callers);
});
