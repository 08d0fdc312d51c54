import { expect, test } from 'vitest';
import { newRoute, Routes } from '../../src/links/site/routes.js';

/** Sends bursts of bundles to site 1, which reports after each, and returns how often the senders changed. */
function changesAfter(bursts) {
  let changes = 0;
  const routes = new Routes(0, [newRoute(2), newRoute(2)], true, () => changes++);
  let number = 0;
  let received = 0;
  for (const { sent, arrived } of bursts) {
    for (let count = 0; count < sent; count++) routes.sentData(1, ++number, 'timely', 0);
    received += arrived;
    routes.onReports(1, number, [{ highest: number, direct: number, received, bulk: 0, reaches: true }], 0);
  }
  return changes;
}

test('bundles that arrive before their probe is acknowledged are not missed by the next tally', () => {
  expect(changesAfter([5, 1, 8, 1, 1].map((sent) => ({ sent, arrived: sent })))).toBe(0);
});

test('a way that loses most bundles is left', () => {
  expect(changesAfter([5, 5].map((sent) => ({ sent, arrived: 1 })))).toBe(1);
});
