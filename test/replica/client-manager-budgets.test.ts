// The costliest legal form of each client message, at one server's clientManager, beside a bystander.
import { describe, expect, test } from 'vitest';
import { ClientManager, RECEIPT_BACKLOG } from '../../src/replica/clients/client-manager.js';
import { TURN_BYTES_PER_KEY } from '../../src/replica/clients/outlet.js';
import { READ_BYTES_PER_MS } from '../../src/replica/clients/read-budget.js';
import { MAX_POLLS_PER_KEY } from '../../src/replica/clients/watch-polls.js';
import { addReceipts, MAX_RECEIPTS_PER_KEY, takeReceipts } from '../../src/replica/machine/receipt-queue.js';
import { MAX_WATCHES_PER_CLIENT } from '../../src/service/client-protocol.js';
import { signRequest } from '../../src/service/request.js';
import { get, keysOf, Machine, put, READER, WRITER } from '../service/fixture.js';

const MIB = 1024 * 1024;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const readOf = (client, number) => ({
  type: 'local',
  client,
  nonce: 'n',
  number,
  after: 0,
  calls: [get('large')],
});
const answerBytes = (replies, connection) =>
  replies
    .flatMap((reply) => (connection(reply.connection) && reply.message.replies) || [])
    .reduce((sum, { answer }) => sum + answer.length, 0);

/** One connection for each of these keys, all listening, and a value of nearly 1 MiB. */
function setUp(...clients) {
  const machine = new Machine().upgraded();
  const session = machine.open();
  session.run(put('large', Buffer.alloc(MIB - 64)));
  const waitingReceipts = [0, 0];
  const clientManager = new ClientManager(
    machine.topology,
    keysOf(0),
    () => machine.service,
    (client) => waitingReceipts[client],
  );
  for (const [connection, client] of clients.entries()) {
    clientManager.opened(connection, client);
    clientManager.receive(connection, { type: 'listen', nonce: 'n', session: 0 });
  }
  const submit = (connection, request) =>
    clientManager.receive(connection, {
      type: 'submit',
      signed: signRequest(keysOf(request.client), request),
    });
  return { machine, session, clientManager, submit, waitingReceipts };
}

describe('answers', () => {
  test('of one turn are bounded for each key, whoever introduced the requests', () => {
    const { machine, clientManager } = setUp(READER, READER, READER, READER, WRITER);
    for (let number = 0; number < 20; number++) clientManager.answer(machine.execute(readOf(READER, number)));
    clientManager.answer(machine.execute(readOf(WRITER, 0)));
    const replies = clientManager.drain();
    expect(answerBytes(replies, (connection) => connection < 4)).toBeLessThanOrEqual(TURN_BYTES_PER_KEY);
    expect(answerBytes(replies, (connection) => connection === 4)).toBeGreaterThan(MIB / 2);
  });

  test('and pages wait or go elsewhere while a connection is behind, and it may ask for no more', () => {
    const { machine, clientManager, submit } = setUp(READER, READER);
    clientManager.setBehind(new Set([0]));
    clientManager.answer(machine.execute(readOf(READER, 0)));
    clientManager.receive(0, { type: 'poll', watch: 1, prefix: '', from: 1 });
    submit(0, readOf(READER, 1));
    const sent = () =>
      clientManager.drain().map(({ connection, message }) => `${message.type} to ${connection}`);
    expect([sent(), clientManager.waiting, clientManager.hasMore]).toEqual([
      ['replies to 1', 'busy to 0'],
      0,
      false,
    ]);
    clientManager.setBehind(new Set());
    expect(sent()).toEqual(['page to 0']);
  });
});

describe("a key's requests", () => {
  test('are taken no faster than its readBudget, while those of another pass', () => {
    const { machine, clientManager, submit } = setUp(READER, WRITER);
    for (let number = 0; number < 60; number++) submit(0, readOf(READER, number));
    let served = 0;
    const serve = () => {
      while (clientManager.take(1, 1).length > 0)
        clientManager.answer(machine.execute(readOf(READER, served++)));
    };
    serve();
    const burst = served;
    expect(burst).toBeLessThan(12);
    expect(clientManager.wakeAt).toBeLessThan(MIB / READ_BYTES_PER_MS + 1);
    submit(1, readOf(WRITER, 0));
    expect(clientManager.take(1e6, 100)).toHaveLength(1);
    for (let now = 0; now <= (20 * MIB) / READ_BYTES_PER_MS; now++) {
      clientManager.advance(now);
      serve();
    }
    expect(served - burst).toBeGreaterThanOrEqual(19);
    expect(served - burst).toBeLessThanOrEqual(21);
  });

  test("are not held up by another server's replays", () => {
    const { machine, clientManager, submit } = setUp(READER);
    for (let replay = 0; replay < 40; replay++) clientManager.answer(machine.execute(readOf(READER, 0)));
    submit(0, readOf(READER, 1));
    expect(clientManager.take(1e6, 100)).toHaveLength(1);
  });

  test('for receipts are refused while too many wait for seals, and no others are', () => {
    const { clientManager, submit, session, waitingReceipts } = setUp(WRITER);
    const withReceipt = session.batch(put('a', '', { receipt: true, idempotencyKey: '' }));
    waitingReceipts[WRITER] = RECEIPT_BACKLOG;
    for (const request of [withReceipt, session.batch(put('a', ''))]) submit(0, request);
    expect([clientManager.drain(), clientManager.waiting]).toEqual([
      [{ connection: 0, message: { type: 'busy', number: withReceipt.number } }],
      1,
    ]);
    waitingReceipts[WRITER]--;
    submit(0, withReceipt);
    expect(clientManager.waiting).toBe(2);
  });
});

describe('polls', () => {
  function pollAll(clientManager, connections, prefix) {
    for (let connection = 0; connection < connections; connection++) {
      for (let watch = 0; watch < MAX_WATCHES_PER_CLIENT; watch++) {
        clientManager.receive(connection, { type: 'poll', watch, prefix, from: 1 });
      }
    }
  }

  test("for large pages go at their key's readBudget, and another key's is served in the first turn", () => {
    const { clientManager } = setUp(READER, READER, READER, READER, WRITER);
    pollAll(clientManager, 4, '');
    clientManager.receive(4, { type: 'poll', watch: 0, prefix: '', from: 1 });
    clientManager.drain();
    const replies = clientManager.drain();
    expect(replies.map(({ connection }) => connection)).toContain(4);
    while (clientManager.hasMore) replies.push(...clientManager.drain());
    expect(replies.length).toBeLessThan(12);
    clientManager.advance(clientManager.wakeAt);
    expect(clientManager.drain()).not.toEqual([]);
  });

  test("past a key's bound are refused to a client that asks, and still answered if they find something", () => {
    const connections = MAX_POLLS_PER_KEY / MAX_WATCHES_PER_CLIENT;
    const { clientManager } = setUp(...Array(connections + 1).fill(READER), WRITER);
    pollAll(clientManager, connections, 'quiet');
    const drainAll = () => {
      const messages = [];
      do messages.push(...clientManager.drain().map(({ message }) => message));
      while (clientManager.hasMore);
      return messages;
    };
    expect(drainAll()).toEqual([]);
    for (const connection of [connections, connections + 1])
      clientManager.receive(connection, { type: 'admit', watch: 0, from: 1 });
    clientManager.receive(connections, { type: 'poll', watch: 0, prefix: 'large', from: 1 });
    expect(drainAll().map(({ type, hasRoom }) => hasRoom ?? type)).toEqual([false, true, 'page']);
  });
});

describe('receipts that wait for a seal', () => {
  const statements = (name, count) => times(count, (index) => Buffer.from(`${name} ${index}`));

  test("are bounded for each key, and a greedy key's do not hold up another's", () => {
    const queue = new Map();
    addReceipts(queue, 0, statements('greedy', MAX_RECEIPTS_PER_KEY + 10), true);
    addReceipts(queue, 1, statements('modest', 1), true);
    expect(queue.get(0).size).toBe(MAX_RECEIPTS_PER_KEY);
    const taken = takeReceipts(queue, 20).map(String);
    expect([taken.length, taken.includes('modest 0'), [...queue.keys()]]).toEqual([20, true, [0]]);
    expect(takeReceipts(queue, -1)).toEqual([]);
  });

  test('are not sealed twice for a client that retries, unless it has missed them', () => {
    const queue = new Map();
    addReceipts(queue, 0, statements('a', 10), true);
    takeReceipts(queue, 6);
    addReceipts(queue, 0, statements('a', 10), false);
    expect(takeReceipts(queue, 100)).toHaveLength(4);
    addReceipts(queue, 0, statements('a', 10), false);
    expect(takeReceipts(queue, 100)).toHaveLength(10);
  });
});
