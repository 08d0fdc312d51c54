import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encode, tryDecode } from '../../src/codec/schema.js';
import { ClientManager } from '../../src/replica/clients/client-manager.js';
import { clientMessage, serverMessage } from '../../src/service/client-protocol.js';
import { MAX_LOG_REVISIONS } from '../../src/service/event-log.js';
import { checkRequest, isLocalRead, request, requestBody, signRequest } from '../../src/service/request.js';
import {
  add,
  get,
  invoke,
  keysOf,
  list,
  Machine,
  put,
  READER,
  remove,
  txn,
  WRITER,
} from '../service/fixture.js';

function setUp(...clients) {
  const machine = new Machine({ apply: (store, input) => store.put('input', input) });
  const clientManager = new ClientManager(machine.topology, keysOf(0), () => machine.service);
  for (const [connection, client] of clients.entries()) clientManager.opened(connection, client);
  let number = 0;
  const submit = (connection, fields = {}, signer = clients[connection]) => {
    const batch = { type: 'batch', client: clients[connection], session: 1, number: ++number, floor: number };
    const signed = signRequest(keysOf(signer), { ...batch, calls: [get('a')], ...fields });
    clientManager.receive(connection, { type: 'submit', signed });
    return signed;
  };
  return { machine, clientManager, submit };
}

test("a connection cannot submit as another identity, or under another's signature", () => {
  const { clientManager, submit } = setUp(READER, READER, READER);
  submit(0, { client: WRITER }, WRITER);
  submit(1, {}, WRITER);
  submit(1);
  const honest = submit(2);
  clientManager.receive(2, { type: 'submit', signed: honest });
  expect(clientManager.take(1e6, 100)).toEqual([honest]);
});

test('a connection hears only the answers to its own identity, batched in one message', () => {
  const { machine, clientManager } = setUp(WRITER, READER);
  const { opening, batch } = machine.open();
  for (const connection of [0, 1])
    clientManager.receive(connection, { type: 'listen', nonce: opening.nonce, session: 0 });
  clientManager.answer(machine.execute(batch(put('a', '1'))));
  clientManager.answer(machine.execute(batch(get('a'))));
  expect(clientManager.drain()).toMatchObject([
    { connection: 0, message: { replies: [{ number: 1 }, { number: 2 }] } },
  ]);
  expect(clientManager.drain()).toEqual([]);
});

test('greedy connections get BUSY, and delay neither a modest one nor another key', () => {
  const { clientManager, submit } = setUp(...Array(50).fill(WRITER), WRITER, READER);
  for (let connection = 0; connection < 50; connection++) {
    for (let count = 0; count < 70; count++) submit(connection);
  }
  const refused = clientManager.drain();
  expect(refused.every(({ message }) => message.type === 'busy')).toBe(true);
  expect(clientManager.waiting + refused.length).toBe(3500);
  expect(clientManager.waiting).toBeLessThan(2100);
  const [modest, otherKey] = [submit(50), submit(51)];
  expect(clientManager.take(1e6, 2)).toContainEqual(otherKey);
  expect(clientManager.take(1e6, 51)).toContainEqual(modest);
  for (let connection = 0; connection < 50; connection++) clientManager.closed(connection);
  expect(clientManager.waiting).toBe(0);
});

test('take gives one request even if it is too large, and local reads pass a full queue', () => {
  const { clientManager, submit } = setUp(WRITER);
  for (let count = 0; count < 100; count++) submit(0);
  submit(0, { type: 'local', nonce: '', after: 0 });
  expect(clientManager.takeLocal(1e6, 100).map(isLocalRead)).toEqual([true]);
  expect(clientManager.take(1, 100)).toHaveLength(1);
});

test('a poll is held until its prefix changes, and is answered once', () => {
  const { machine, clientManager } = setUp(READER);
  const { run } = machine.open();
  clientManager.receive(0, { type: 'poll', watch: 7, prefix: 'k', from: 1 });
  run(put('other', ''));
  expect(clientManager.drain()).toEqual([]);
  run(put('k', 'v'), remove('k'), get('k'));
  const revisions = [
    { revision: 3, changes: [{ key: 'k', value: Buffer.from('v') }] },
    { revision: 4, changes: [{ key: 'k', value: undefined }] },
  ];
  expect(clientManager.drain()).toEqual([
    { connection: 0, message: { type: 'page', watch: 7, from: 1, through: 5, revisions } },
  ]);
  run(put('k', 'again'));
  expect(clientManager.drain()).toEqual([]);
});

test('many polls are served over several turns, and one from a trimmed revision is told so', () => {
  const { machine, clientManager } = setUp(READER);
  const { run } = machine.open();
  for (let sent = 0; sent <= MAX_LOG_REVISIONS; sent += 1000) run(...Array(1000).fill(put('k', 'v')));
  for (let watch = 0; watch < 100; watch++)
    clientManager.receive(0, { type: 'poll', watch, prefix: '', from: 1001 + watch });
  const replies = clientManager.drain();
  expect(replies.length).toBeLessThan(100);
  while (clientManager.hasMore) replies.push(...clientManager.drain());
  expect(replies[0].message).toEqual({ type: 'trimmed', watch: 0, oldest: 1002 });
  const starts = replies.slice(1).map(({ message }) => message.revisions[0].revision - message.watch);
  expect(starts).toEqual(Array(99).fill(1001));
});

test('no damaged message or request throws, and whatever decodes is canonical', () => {
  const { machine, clientManager } = setUp();
  const { batch, opening } = machine.open();
  const calls = [
    put('a', '1', { receipt: true, idempotencyKey: 'é' }),
    add('n', 1),
    list('', 'a'),
    invoke({ a: [1] }),
  ];
  const bodies = [
    opening,
    batch(...calls, txn({ expect: [{ key: 'a', revision: 2 }], delete: ['a'] })),
    { type: 'local', client: 0, nonce: 'n', number: 1, after: 0, calls: [get('a')] },
  ].map((value) => encode(request, value));
  const messages = [
    { type: 'poll', watch: 1, prefix: 'a', from: 2 },
    { type: 'listen', nonce: opening.nonce, session: 1 },
  ].map((value) => encode(clientMessage, value));
  const damage = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 0, max: 255 })), { maxLength: 3 });
  const damaged = fc.tuple(fc.constantFrom(...bodies, ...messages), damage).map(([original, edits]) => {
    const copy = Buffer.from(original);
    for (const [offset, byte] of edits) copy[offset % copy.length] = byte;
    return copy;
  });
  let ordered = 0;
  const property = fc.property(fc.oneof(damaged, fc.uint8Array().map(Buffer.from)), (bytes) => {
    for (const codec of [request, clientMessage, serverMessage]) {
      const value = tryDecode(codec, bytes);
      if (value) expect(encode(codec, value)).toEqual(bytes);
    }
    clientManager.opened(0, WRITER);
    clientManager.receive(0, tryDecode(clientMessage, bytes) ?? { type: 'unwatch', watch: 1 });
    clientManager.receive(0, { type: 'submit', signed: Buffer.concat([bytes, keysOf(WRITER).sign(bytes)]) });
    for (const signed of clientManager.take(1e6, 10)) {
      expect(checkRequest(keysOf(0), signed) && requestBody(signed)).toEqual(bytes);
      ordered++;
    }
    expect(checkRequest(keysOf(0), bytes)).toBe(false);
    machine.service.isSpent(bytes);
    for (const outcome of [machine.service.execute(bytes, 0), machine.service.readLocal(bytes)]) {
      if (outcome) clientManager.answer(outcome);
    }
    for (const { message } of clientManager.drain()) encode(serverMessage, message);
  });
  fc.assert(property, { seed: 11, numRuns: 4000 });
  expect(ordered).toBeGreaterThan(200);
});
