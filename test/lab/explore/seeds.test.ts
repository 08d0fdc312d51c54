import { describe, expect, test } from 'vitest';
import { runSeed } from '../../../src/lab/explore/run-seed.js';
import { MOVES } from '../../../src/lab/explore/scene.js';
import { kindOfSeed, SEED_KINDS } from '../../../src/lab/explore/seed-kinds.js';

const firstSeeds = (kind, count) =>
  Array.from({ length: 20 * count }, (_, index) => index + 1)
    .filter((seed) => kindOfSeed(seed) === kind)
    .slice(0, count)
    .map((seed) => [kind, seed]);

const QUICK = [
  ...firstSeeds('group', 200),
  ...firstSeeds('sites', 16),
  ...firstSeeds('cluster', 3),
  ...firstSeeds('siege', 3),
];

/** Seeds that have failed. Those of whole clusters take longer, and are in test/slow/seeds.test.ts. */
const REGRESSIONS = [['group', 5319]];

const results = new Map();
function resultOf(kind, seed) {
  const name = `${kind} ${seed}`;
  if (!results.has(name)) results.set(name, runSeed(seed, kind));
  return results.get(name);
}

describe('random runs', () => {
  test.each([...QUICK, ...REGRESSIONS])('%s seed %i passes', (kind, seed) => {
    const { failure, schedule, calls } = resultOf(kind, seed);
    expect(failure, schedule.join('\n')).toBeUndefined();
    expect(calls).toBeGreaterThan(0);
  });

  test.each(MOVES)('the adversary gets to %s', (move) => {
    expect(QUICK.some(([kind, seed]) => resultOf(kind, seed).moves.includes(move))).toBe(true);
  });

  test.each(SEED_KINDS)('a %s seed replays exactly, whatever ran in between', (kind) => {
    const [first, second] = firstSeeds(kind, 2).map(([, seed]) => resultOf(kind, seed));
    expect(second.fingerprint).not.toBe(first.fingerprint);
    expect(runSeed(first.seed)).toEqual(first);
  });

  test('a tenth of all seeds run a whole cluster', () => {
    const kinds = Array.from({ length: 1000 }, (_, seed) => kindOfSeed(seed));
    expect(kinds.filter((kind) => kind === 'cluster' || kind === 'siege')).toHaveLength(100);
  });
});
