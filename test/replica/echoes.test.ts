// Answers that a faulty server's replays would have every correct one send again.
import { expect, test } from 'vitest';
import { ClientManager } from '../../src/replica/clients/client-manager.js';
import { Echoes, FREE_SENDINGS } from '../../src/replica/clients/echoes.js';
import { get, keysOf, Machine, put, WRITER } from '../service/fixture.js';

test('only the first few sendings of an answer are free', () => {
  const echoes = new Echoes();
  const answer = Buffer.alloc(1000);
  const outcomes = Array.from({ length: FREE_SENDINGS + 1 }, () => {
    const isEcho = echoes.isEcho(1, answer);
    echoes.sent(1, answer);
    return isEcho;
  });
  expect(outcomes.indexOf(true)).toBe(FREE_SENDINGS);
});

test('a large answer that is replayed without end is soon not sent again', () => {
  const machine = new Machine();
  const clientManager = new ClientManager(machine.topology, keysOf(0), () => machine.service);
  const { opening, batch, run } = machine.open();
  run(put('large', Buffer.alloc(500_000)));
  clientManager.opened(0, WRITER);
  clientManager.receive(0, { type: 'listen', nonce: opening.nonce, session: 0 });
  const read = batch(get('large'));
  const sendings = Array.from({ length: 20 }, () => {
    clientManager.answer(machine.execute(read));
    return clientManager.drain().length;
  });
  expect([sendings[0], sendings.at(-1)]).toEqual([1, 0]);
});
