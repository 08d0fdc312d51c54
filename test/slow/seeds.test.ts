import { expect, test } from 'vitest';
import { runSeed } from '../../src/lab/explore/run-seed.js';

/** Seeds that have failed. A change to what seeds draw gives them other runs, so prefer a named test too. */
const REGRESSIONS = [217, 279, 350, 611, 1403];

test.each(REGRESSIONS)('cluster seed %i passes', (seed) => {
  const { failure, schedule, calls } = runSeed(seed, 'cluster');
  expect(failure, schedule.join('\n')).toBeUndefined();
  expect(calls).toBeGreaterThan(0);
});
