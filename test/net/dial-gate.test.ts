import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { inTurn, MAX_HANDSHAKES_PER_ADDRESS } from '../../src/net/dial-gate.js';

test('handshakes with one address take turns, however they end, and hold up no other address', async () => {
  const begun = [];
  const dial = (address) =>
    inTurn(address, () => new Promise((resolve, reject) => begun.push({ resolve, reject })));
  const all = Promise.allSettled(Array.from({ length: MAX_HANDSHAKES_PER_ADDRESS + 2 }, () => dial('busy')));
  expect(begun).toHaveLength(MAX_HANDSHAKES_PER_ADDRESS);
  expect(await inTurn('other', async () => 'open')).toBe('open');

  begun[0].reject(new Error('refused'));
  await setImmediate();
  expect(begun).toHaveLength(MAX_HANDSHAKES_PER_ADDRESS + 1);
  begun[1].resolve();
  await setImmediate();
  for (const { resolve } of begun) resolve();
  expect((await all).filter(({ status }) => status === 'fulfilled')).toHaveLength(
    MAX_HANDSHAKES_PER_ADDRESS + 1,
  );
});
