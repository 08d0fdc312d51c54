import { expect, test } from 'vitest';
import { LATEST_RULES } from '../../src/base/rules.js';
import { encode } from '../../src/codec/schema.js';
import { Outlet } from '../../src/replica/clients/outlet.js';
import { MAX_POLLS_PER_KEY, Polls } from '../../src/replica/clients/watch-polls.js';
import { newWideState } from '../../src/replica/machine/wide-area.js';
import { event } from '../../src/replica/messages.js';
import { statusOf } from '../../src/replica/server/status.js';
import { MAX_WATCHES_PER_CLIENT } from '../../src/service/client-protocol.js';
import { nonceOf, request } from '../prime/words.js';
import { Machine, put, topologyOf } from '../service/fixture.js';
import { LoneReplica } from './lone-replica.js';

function polling(count: number) {
  const machine = new Machine();
  machine.open().run(put('a', ''));
  const outlet = new Outlet();
  const polls = new Polls(outlet);
  for (let watch = 0; watch < count; watch++)
    polls.add(0, Math.floor(watch / MAX_WATCHES_PER_CLIENT), { type: 'poll', watch, prefix: '', from: 1 });
  const answered = () => {
    do polls.serve(() => machine.service);
    while (polls.hasMore);
    return outlet.drain().length;
  };
  return { polls, answered };
}

test("one key's polls are bounded, over however many connections", () => {
  expect(polling(2 * MAX_POLLS_PER_KEY + 5).answered()).toBe(2 * MAX_POLLS_PER_KEY);
});

test('a key that is ahead of its readBudget has no poll served until it has paid', () => {
  const { polls, answered } = polling(1);
  polls.readBudget.charge(0, 16 * 1024 * 1024);
  expect(answered()).toBe(0);
  polls.readBudget.now += 1000;
  expect(answered()).toBe(1);
});

test('a restart checkpoints the blocks that it has replayed', () => {
  const lone = new LoneReplica().order().order().wait(300).restart().wait(300);
  lone.disk.commit(new Map([...lone.disk.range('pl', 'pm')].map(([key]) => [key, undefined])));
  expect(lone.restart().replica.status().slot).toBe(2);
});

test("a server that follows the latest rules acknowledges a peer's late request for them", () => {
  const seed = { type: 'seed', seed: nonceOf('seed') };
  const lone = new LoneReplica().open().order(seed).orderFrom(1, seed);
  lone.hearPrime(3, request(1, [encode(event, { type: 'rules', rules: LATEST_RULES })]));
  expect(lone.said('acks').at(-1).acks).toMatchObject([{ origin: 3 }]);
});

test('a server is not ready while its site fetches state from the others', () => {
  const { replica } = new LoneReplica();
  const wide = { status: () => ({ isMember: true }) };
  const machine = Object.create(replica.machine, { participant: { value: { isTransferring: true, wide } } });
  expect(statusOf({ ...replica, seat: 2, machine })).toMatchObject({ ready: false, phase: 'transferring' });
});

test('a site under Paxos starts as a member of the first view', () => {
  expect(newWideState(topologyOf(3), true, nonceOf('nonce'), 0)).toMatchObject({ isMember: true, view: 0 });
});
