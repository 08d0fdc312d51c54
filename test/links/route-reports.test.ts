import { expect, test } from 'vitest';
import { newRoute, Routes } from '../../src/links/site/routes.js';

const reportOf = (highest: number, reaches = true) => ({
  highest,
  direct: highest,
  received: highest,
  bulk: 0,
  reaches,
});
const siteZero = () =>
  new Routes(
    0,
    [0, 1, 2].map(() => newRoute(3)),
    false,
    () => {},
  );

test('a report that was overtaken by a later one is ignored', () => {
  const routes = siteZero();
  routes.onReports(1, 5, [reportOf(0)], 0);
  routes.onReports(1, 4, [reportOf(0, false)], 0);
  expect(routes.isHealthy(1)).toBe(true);
});

test.each([
  [4, 2],
  [5, undefined],
])('a report of seal %i, when seal 5 is awaited, leaves the relay as %s', (highest, via) => {
  const routes = siteZero();
  routes.sentData(1, 5, 'timely', 0);
  routes.onReports(1, 1, [reportOf(highest)], 0);
  routes.expire(1500);
  expect(routes.to(1).via).toBe(via);
});
