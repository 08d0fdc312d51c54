import { expect, test } from 'vitest';
import { Introductions } from '../../src/links/server/introductions.js';

/** Offers seat 1 an event that seat 0 should introduce. Returns how long seat 1 waited to do so itself. */
function waitFor(introductions, name: string, startAt: number, orderedAfterMs = 1000) {
  let now = startAt;
  let waitedMs: number | undefined;
  const introduce = () => {
    waitedMs = now - startAt;
  };
  introductions.offer({ name, turn: 0, isNeeded: () => now < startAt + orderedAfterMs, introduce }, now);
  for (; now < startAt + 300; now++) introductions.flush(now, 1);
  return waitedMs;
}

test('the second in line introduces nothing that the first gets ordered', () => {
  const introductions = new Introductions(1, 4);
  introductions.saw('event');
  expect(waitFor(introductions, 'event', 0, 50)).toBeUndefined();
});

test.each([
  ['stays silent', false, 23],
  ['only pretends to introduce events', true, 90],
])('a first in line that %s is waited for once', (_, pretends, firstWaitMs) => {
  const introductions = new Introductions(1, 4);
  const waits = ['first', 'second', 'third'].map((name, index) => {
    if (pretends) introductions.saw(name);
    const waitedMs = waitFor(introductions, name, 300 * index);
    introductions.saw(name);
    return waitedMs;
  });
  expect(waits).toEqual([firstWaitMs, 0, 0]);
});
