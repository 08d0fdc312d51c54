import { describe, expect, test } from 'vitest';
import { runSeed } from '../../../src/lab/explore/run-seed.js';

const QUICK = Array.from({ length: 16 }, (_, index) => index + 1);

/** Every seed that has ever failed. A change to what seeds draw gives them other runs, so prefer a named test too. */
const REGRESSIONS = [217, 279, 350, 611, 1403];

describe('random faults', () => {
  test.each([...QUICK, ...REGRESSIONS])('seed %i passes', (seed) => {
    const { failure, schedule, calls } = runSeed(seed);
    expect(failure, schedule.join('\n')).toBeUndefined();
    expect(calls).toBeGreaterThan(0);
  });

  test('a seed replays exactly, whatever ran in between', () => {
    const first = runSeed(2);
    expect(runSeed(3).fingerprint).not.toBe(first.fingerprint);
    expect(runSeed(2)).toEqual(first);
  });
});
