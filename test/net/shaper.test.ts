import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_BACKLOG_MS, Shaper } from '../../src/net/shaper.js';
import { parseTopology } from '../../src/topology/parse.js';

const [EAST_1, EAST_2, CENTRAL_1, WEST_1, EAST_HUB, CENTRAL_HUB] = [0, 1, 4, 8, 12, 13];
const SITES =
  'sites: [{ name: east, servers: 4 }, { name: central, servers: 4 }, { name: west, servers: 4 }]';
const base = parseTopology(`name: test\n${SITES}`, 'test.yaml');
/** At 8 Mbps, a thousand bytes take a millisecond. */
const path = (fields) => ({ delayMs: 0, jitterMs: 0, loss: 0, ...fields });
const LIMITED = path({ bitsPerSecond: 8e6 });

function shaper(emulate, { link = 'erasure', perProcess = false } = {}) {
  const draws = fc.sample(fc.nat(999_999), { seed: 1, numRuns: 5000, unbiased: true });
  const random = () => draws.pop() / 1e6;
  return new Shaper({ ...base, link, emulate: { pairs: [], ...emulate } }, { random, perProcess });
}

test('each path has its own delay: within a site, between sites, and between a named pair', () => {
  const pairs = [path({ delayMs: 80, sites: [2, 0] })];
  const subject = shaper({ lan: path({ delayMs: 1 }), wan: path({ delayMs: 50 }), pairs });
  expect([EAST_2, CENTRAL_1, WEST_1].map((to) => subject.arrival(EAST_1, to, 100, true, 10))).toEqual([
    11, 60, 90,
  ]);
  expect(subject.arrival(WEST_1, EAST_1, 100, true, 10)).toBe(90);
  expect(shaper({}).arrival(EAST_1, WEST_1, 1e6, false, 10)).toBe(10);
});

test("a site's servers share its uplink, and a pair's bandwidth lies within it", () => {
  const subject = shaper({ wan: LIMITED, pairs: [path({ bitsPerSecond: 1e6, sites: [0, 2] })] });
  expect(subject.arrival(EAST_1, CENTRAL_1, 10_000, false, 0)).toBe(10);
  expect(subject.arrival(EAST_2, CENTRAL_1, 10_000, false, 0)).toBe(20);
  expect(subject.arrival(EAST_1, WEST_1, 1000, false, 0)).toBe(21);
  expect(subject.arrival(EAST_1, WEST_1, 10_000, false, 0)).toBe(88);
  expect(subject.arrival(CENTRAL_1, EAST_1, 10_000, false, 0)).toBe(10);
});

test.each([
  ['erasure', EAST_1, CENTRAL_1, 40],
  ['blink', EAST_1, CENTRAL_1, 10],
  ['hub', EAST_HUB, CENTRAL_HUB, 10],
])('under %s, one process gets the share of the uplink that it would use', (link, from, to, arrival) => {
  expect(shaper({ wan: LIMITED }, { link, perProcess: true }).arrival(from, to, 10_000, false, 0)).toBe(
    arrival,
  );
});

test('timely traffic overtakes a large bulk frame, and later bulk pays for it', () => {
  const subject = shaper({ wan: LIMITED });
  expect(subject.arrival(EAST_1, WEST_1, 1_000_000, false, 0)).toBe(1000);
  expect(subject.arrival(EAST_1, WEST_1, 2000, true, 5)).toBe(7);
  expect(subject.arrival(EAST_1, WEST_1, 1000, false, 5)).toBe(1003);
});

test('a full line drops bulk, and still carries timely traffic', () => {
  const subject = shaper({ wan: LIMITED });
  const arrivals = Array.from({ length: 100 }, () => subject.arrival(EAST_1, WEST_1, 100_000, false, 0));
  expect(arrivals.findLast((arrival) => arrival !== undefined)).toBe(MAX_BACKLOG_MS + 100);
  expect(subject.arrival(EAST_1, WEST_1, 1000, true, 0)).toBe(1);
  expect(subject.arrival(EAST_1, WEST_1, 1000, false, 3000)).toBe(3001);
});

test('loss takes its share, and jitter spreads frames without reordering them', () => {
  const subject = shaper({ wan: path({ delayMs: 50, jitterMs: 10, loss: 0.2 }) });
  const spaced = Array.from(
    { length: 2000 },
    (_, index) => subject.arrival(EAST_1, WEST_1, 1, true, index * 100) - index * 100,
  );
  const delays = spaced.filter((delay) => !Number.isNaN(delay));
  expect(Math.abs(delays.length / 2000 - 0.8)).toBeLessThan(0.05);
  expect(delays.every((delay) => delay >= 40 && delay <= 60)).toBe(true);
  expect(Math.max(...delays) - Math.min(...delays)).toBeGreaterThan(10);
  const burst = Array.from({ length: 100 }, () => subject.arrival(EAST_1, WEST_1, 1, true, 1e6)).filter(
    Boolean,
  );
  expect(burst).toEqual(burst.toSorted((left, right) => left - right));
});
