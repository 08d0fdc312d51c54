import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { CrowdedError } from '../../src/net/channel.js';
import { Redialer } from '../../src/net/redialer.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function redial(attempt) {
  const dial = vi.fn((_node, _lane, signal) => attempt(signal));
  return { dial, redialer: new Redialer({ dial }, 0, 'bulk', { opened() {}, failed() {} }) };
}

test('it backs off from a node that stays away, and calls at once when it hears from it', async () => {
  const { dial, redialer } = redial(() => Promise.reject(new Error('refused')));
  await vi.advanceTimersByTimeAsync(200);
  expect(dial.mock.calls.length).toBeGreaterThan(3);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(dial.mock.calls.length).toBeLessThan(130);

  dial.mockClear();
  redialer.hurry();
  expect(dial).toHaveBeenCalledOnce();
  redialer.stop();
  await vi.advanceTimersByTimeAsync(60_000);
  expect(dial).toHaveBeenCalledOnce();
});

test('a neighbour does not back off from a node that is crowded', async () => {
  const { dial, redialer } = redial(() => Promise.reject(new CrowdedError('no room')));
  await vi.advanceTimersByTimeAsync(10_000);
  expect(dial.mock.calls.length).toBeGreaterThanOrEqual(100);
  redialer.stop();
});

test('an attempt that hangs is given up soon after the node is heard from, but not at once', async () => {
  const hang = (signal) =>
    new Promise((_, reject) => signal.addEventListener('abort', () => reject(new Error('gone'))));
  const { dial, redialer } = redial(hang);
  await vi.advanceTimersByTimeAsync(5000);
  redialer.hurry();
  await vi.advanceTimersByTimeAsync(1000);
  expect(dial).toHaveBeenCalledOnce();
  await vi.advanceTimersByTimeAsync(1100);
  expect(dial).toHaveBeenCalledTimes(2);
  redialer.stop();
});
