// A faulty server that replays a correct client's signed requests must not keep that client from its answers.
import { expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { ClientManager, RECEIPT_BACKLOG } from '../../src/replica/clients/client-manager.js';
import { FREE_SENDINGS } from '../../src/replica/clients/echoes.js';
import { addReceipts, takeReceipts } from '../../src/replica/machine/receipt-queue.js';
import {
  FIRST_LOCAL_NUMBER,
  MAX_CALLS_PER_REQUEST,
  request,
  signRequest,
} from '../../src/service/request.js';
import { add, answerOf, get, keysOf, Machine, put, WRITER } from '../service/fixture.js';
import { StandIn } from './stand-in.js';

const KIB = 1024;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const localRead = (index, key) => ({
  type: 'local',
  client: WRITER,
  nonce: 'n',
  number: FIRST_LOCAL_NUMBER + index,
  after: 0,
  calls: [get(key)],
});

/** One server, with a client that listens. `hears` runs a request, and says whether its answer was sent. */
function listening(valueBytes) {
  const machine = new Machine().upgraded();
  machine.open().run(put('k', Buffer.alloc(valueBytes)));
  const clientManager = new ClientManager(machine.topology, keysOf(0), () => machine.service);
  clientManager.opened(0, WRITER);
  clientManager.receive(0, { type: 'listen', nonce: 'n', session: 0 });
  const hears = (read) => {
    clientManager.answer(machine.execute(read));
    return clientManager.drain().length > 0;
  };
  return { clientManager, hears };
}

test("replays of a large read do not fill its client's connection, and its own requests are still answered", () => {
  const { clientManager, hears } = listening(256 * KIB);
  const old = localRead(0, 'k');
  expect(times(50, () => hears(old)).filter(Boolean)).toHaveLength(FREE_SENDINGS + 1);
  expect(hears(localRead(1, 'k'))).toBe(true);
  clientManager.receive(0, { type: 'submit', signed: signRequest(keysOf(WRITER), old) });
  expect(clientManager.take(KIB, 1)).toHaveLength(1);
  expect([hears(old), hears(old)]).toEqual([true, false]);
  clientManager.advance(1000);
  expect(hears(old)).toBe(true);
});

test('nor do replays of more reads than a server remembers', () => {
  const { hears } = listening(KIB);
  const reads = times(1500, (index) => localRead(index, 'k'));
  const rounds = times(FREE_SENDINGS + 2, () => reads.filter(hears).length);
  expect([rounds[0], rounds.at(-1)]).toEqual([reads.length, 0]);
});

test('local reads leave a server that spends their share on replays', () => {
  const cluster = new StandIn();
  const client = cluster.connect({ timeoutMs: 300 });
  client.call(put('k', Buffer.alloc(1000 * KIB)));
  const old = encode(request, localRead(0, 'k'));
  const deliver = cluster.deliver.bind(cluster);
  let faulty;
  cluster.deliver = (server, connection, message) => {
    if (message.type === 'submit') {
      faulty ??= server;
      for (const { machine } of cluster.servers) {
        machine.service.beginBlock();
        if (server === faulty) times(3, () => machine.service.readLocal(old));
      }
    }
    deliver(server, connection, message);
  };
  const { ordered } = cluster;
  const takenBefore = cluster.servers.map(({ taken }) => taken);
  expect(client.call(get('k'), true).result?.entry.value.length).toBe(1000 * KIB);
  const taken = cluster.servers.map(({ taken, index }) => taken - takenBefore[index]);
  expect([taken[faulty.index], taken.filter(Boolean).length, cluster.ordered]).toEqual([1, 2, ordered]);
});

test("a retry learns its write's result after replays have spent the share for repeats", () => {
  const machine = new Machine().upgraded();
  const [idle, waiting] = [machine.open(), machine.open()];
  idle.run(put('k', Buffer.alloc(2000)));
  const old = idle.batch(...times(500, () => get('k')));
  const write = waiting.batch(add('n', 1), get('k'));
  machine.executeBlock([old, write]);
  const outcomes = machine.executeBlock([...times(10, () => old), write]);
  expect(answerOf(outcomes.at(-1))?.results).toEqual([{ type: 'total', total: '1' }, { type: 'deferred' }]);
});

test('replayed requests for receipts never bring a key to where its new ones are refused', () => {
  const queue = new Map();
  const statements = (name) => times(MAX_CALLS_PER_REQUEST, (index) => Buffer.from(`${name} ${index}`));
  for (let old = 0; old < 16; old++) addReceipts(queue, WRITER, statements(old), false);
  expect(queue.get(WRITER).size).toBeLessThan(RECEIPT_BACKLOG);
  addReceipts(queue, WRITER, statements('new'), true);
  expect(takeReceipts(queue, RECEIPT_BACKLOG).map(String)).toContain('new 0');
});
