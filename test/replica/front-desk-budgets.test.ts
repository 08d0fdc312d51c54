// The costliest legal form of each client message, at one server's desk, beside a bystander.
import { describe, expect, test } from 'vitest';
import { MAX_WATCHES_PER_CLIENT } from '../../src/apps/client-protocol.js';
import { signRequest } from '../../src/apps/request.js';
import { FrontDesk, RECEIPT_BACKLOG } from '../../src/replica/front-desk.js';
import { TURN_BYTES_PER_KEY } from '../../src/replica/front-desk-outlet.js';
import { PACE_BYTES_PER_MS } from '../../src/replica/front-desk-pace.js';
import { MAX_POLLS_PER_KEY } from '../../src/replica/front-desk-polls.js';
import { addReceipts, MAX_RECEIPTS_PER_KEY, takeReceipts } from '../../src/replica/receipt-queue.js';
import { get, keysOf, Machine, put, READER, WRITER } from '../apps/fixture.js';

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
  const desk = new FrontDesk(
    machine.topology,
    keysOf(0),
    () => machine.service,
    (client) => waitingReceipts[client],
  );
  for (const [connection, client] of clients.entries()) {
    desk.opened(connection, client);
    desk.receive(connection, { type: 'listen', nonce: 'n', session: 0 });
  }
  const submit = (connection, request) =>
    desk.receive(connection, { type: 'submit', signed: signRequest(keysOf(request.client), request) });
  return { machine, session, desk, submit, waitingReceipts };
}

describe('answers', () => {
  test('of one turn are bounded for each key, whoever introduced the requests', () => {
    const { machine, desk } = setUp(READER, READER, READER, READER, WRITER);
    for (let number = 0; number < 20; number++) desk.answer(machine.execute(readOf(READER, number)));
    desk.answer(machine.execute(readOf(WRITER, 0)));
    const replies = desk.drain();
    expect(answerBytes(replies, (connection) => connection < 4)).toBeLessThanOrEqual(TURN_BYTES_PER_KEY);
    expect(answerBytes(replies, (connection) => connection === 4)).toBeGreaterThan(MIB / 2);
  });

  test('and pages wait or go elsewhere while a connection is behind, and it may ask for no more', () => {
    const { machine, desk, submit } = setUp(READER, READER);
    desk.setBehind(new Set([0]));
    desk.answer(machine.execute(readOf(READER, 0)));
    desk.receive(0, { type: 'poll', watch: 1, prefix: '', from: 1 });
    submit(0, readOf(READER, 1));
    const sent = () => desk.drain().map(({ connection, message }) => `${message.type} to ${connection}`);
    expect([sent(), desk.waiting, desk.hasMore]).toEqual([['replies to 1', 'busy to 0'], 0, false]);
    desk.setBehind(new Set());
    expect(sent()).toEqual(['page to 0']);
  });
});

describe("a key's requests", () => {
  test('are taken no faster than its pace, while those of another pass', () => {
    const { machine, desk, submit } = setUp(READER, WRITER);
    for (let number = 0; number < 60; number++) submit(0, readOf(READER, number));
    let served = 0;
    const serve = () => {
      while (desk.take(1, 1).length > 0) desk.answer(machine.execute(readOf(READER, served++)));
    };
    serve();
    const burst = served;
    expect(burst).toBeLessThan(12);
    expect(desk.wakeAt).toBeLessThan(MIB / PACE_BYTES_PER_MS + 1);
    submit(1, readOf(WRITER, 0));
    expect(desk.take(1e6, 100)).toHaveLength(1);
    for (let now = 0; now <= (20 * MIB) / PACE_BYTES_PER_MS; now++) {
      desk.advance(now);
      serve();
    }
    expect(served - burst).toBeGreaterThanOrEqual(19);
    expect(served - burst).toBeLessThanOrEqual(21);
  });

  test("are not held up by another server's replays", () => {
    const { machine, desk, submit } = setUp(READER);
    for (let replay = 0; replay < 40; replay++) desk.answer(machine.execute(readOf(READER, 0)));
    submit(0, readOf(READER, 1));
    expect(desk.take(1e6, 100)).toHaveLength(1);
  });

  test('for receipts are refused while too many wait for seals, and no others are', () => {
    const { desk, submit, session, waitingReceipts } = setUp(WRITER);
    const withReceipt = session.batch(put('a', '', { receipt: true, idempotencyKey: '' }));
    waitingReceipts[WRITER] = RECEIPT_BACKLOG;
    for (const request of [withReceipt, session.batch(put('a', ''))]) submit(0, request);
    expect([desk.drain(), desk.waiting]).toEqual([
      [{ connection: 0, message: { type: 'busy', number: withReceipt.number } }],
      1,
    ]);
    waitingReceipts[WRITER]--;
    submit(0, withReceipt);
    expect(desk.waiting).toBe(2);
  });
});

describe('polls', () => {
  function pollAll(desk, connections, prefix) {
    for (let connection = 0; connection < connections; connection++) {
      for (let watch = 0; watch < MAX_WATCHES_PER_CLIENT; watch++) {
        desk.receive(connection, { type: 'poll', watch, prefix, from: 1 });
      }
    }
  }

  test("for large pages go at their key's pace, and another key's is served in the first turn", () => {
    const { desk } = setUp(READER, READER, READER, READER, WRITER);
    pollAll(desk, 4, '');
    desk.receive(4, { type: 'poll', watch: 0, prefix: '', from: 1 });
    desk.drain();
    const replies = desk.drain();
    expect(replies.map(({ connection }) => connection)).toContain(4);
    while (desk.hasMore) replies.push(...desk.drain());
    expect(replies.length).toBeLessThan(12);
    desk.advance(desk.wakeAt);
    expect(desk.drain()).not.toEqual([]);
  });

  test("past a key's bound are refused to a client that asks, and still answered if they find something", () => {
    const connections = MAX_POLLS_PER_KEY / MAX_WATCHES_PER_CLIENT;
    const { desk } = setUp(...Array(connections + 1).fill(READER), WRITER);
    pollAll(desk, connections, 'quiet');
    const drainAll = () => {
      const messages = [];
      do messages.push(...desk.drain().map(({ message }) => message));
      while (desk.hasMore);
      return messages;
    };
    expect(drainAll()).toEqual([]);
    for (const connection of [connections, connections + 1])
      desk.receive(connection, { type: 'admit', watch: 0, from: 1 });
    desk.receive(connections, { type: 'poll', watch: 0, prefix: 'large', from: 1 });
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
