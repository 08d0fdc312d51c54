import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clientMessage, serverMessage } from '../../src/apps/client-protocol.js';
import { MAX_LOG_REVISIONS } from '../../src/apps/event-log.js';
import { checkRequest, isLocalRead, request, requestBody, signRequest } from '../../src/apps/request.js';
import { encode, tryDecode } from '../../src/codec/schema.js';
import { FrontDesk } from '../../src/replica/front-desk.js';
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
} from '../apps/fixture.js';

function setUp(...clients) {
  const machine = new Machine({ apply: (store, input) => store.put('input', input) });
  const desk = new FrontDesk(machine.topology, keysOf(0), () => machine.service);
  for (const [connection, client] of clients.entries()) desk.opened(connection, client);
  let number = 0;
  const submit = (connection, fields = {}, signer = clients[connection]) => {
    const batch = { type: 'batch', client: clients[connection], session: 1, number: ++number, floor: number };
    const signed = signRequest(keysOf(signer), { ...batch, calls: [get('a')], ...fields });
    desk.receive(connection, { type: 'submit', signed });
    return signed;
  };
  return { machine, desk, submit };
}

test("a connection cannot submit as another identity, or under another's signature", () => {
  const { desk, submit } = setUp(READER, READER, READER);
  submit(0, { client: WRITER }, WRITER);
  submit(1, {}, WRITER);
  submit(1);
  const honest = submit(2);
  desk.receive(2, { type: 'submit', signed: honest });
  expect(desk.take(1e6, 100)).toEqual([honest]);
});

test('a connection hears only the answers to its own identity, batched in one message', () => {
  const { machine, desk } = setUp(WRITER, READER);
  const { opening, batch } = machine.open();
  for (const connection of [0, 1])
    desk.receive(connection, { type: 'listen', nonce: opening.nonce, session: 0 });
  desk.answer(machine.execute(batch(put('a', '1'))));
  desk.answer(machine.execute(batch(get('a'))));
  expect(desk.drain()).toMatchObject([
    { connection: 0, message: { replies: [{ number: 1 }, { number: 2 }] } },
  ]);
  expect(desk.drain()).toEqual([]);
});

test('greedy connections get BUSY, and delay neither a modest one nor another key', () => {
  const { desk, submit } = setUp(...Array(50).fill(WRITER), WRITER, READER);
  for (let connection = 0; connection < 50; connection++) {
    for (let count = 0; count < 70; count++) submit(connection);
  }
  const refused = desk.drain();
  expect(refused.every(({ message }) => message.type === 'busy')).toBe(true);
  expect(desk.waiting + refused.length).toBe(3500);
  expect(desk.waiting).toBeLessThan(2100);
  const [modest, otherKey] = [submit(50), submit(51)];
  expect(desk.take(1e6, 2)).toContainEqual(otherKey);
  expect(desk.take(1e6, 51)).toContainEqual(modest);
  for (let connection = 0; connection < 50; connection++) desk.closed(connection);
  expect(desk.waiting).toBe(0);
});

test('take gives one request even if it is too large, and local reads pass a full queue', () => {
  const { desk, submit } = setUp(WRITER);
  for (let count = 0; count < 100; count++) submit(0);
  submit(0, { type: 'local', nonce: '', after: 0 });
  expect(desk.takeLocal(1e6, 100).map(isLocalRead)).toEqual([true]);
  expect(desk.take(1, 100)).toHaveLength(1);
});

test('a poll is held until its prefix changes, and is answered once', () => {
  const { machine, desk } = setUp(READER);
  const { run } = machine.open();
  desk.receive(0, { type: 'poll', watch: 7, prefix: 'k', from: 1 });
  run(put('other', ''));
  expect(desk.drain()).toEqual([]);
  run(put('k', 'v'), remove('k'), get('k'));
  const revisions = [
    { revision: 3, changes: [{ key: 'k', value: Buffer.from('v') }] },
    { revision: 4, changes: [{ key: 'k', value: undefined }] },
  ];
  expect(desk.drain()).toEqual([
    { connection: 0, message: { type: 'page', watch: 7, from: 1, through: 5, revisions } },
  ]);
  run(put('k', 'again'));
  expect(desk.drain()).toEqual([]);
});

test('many polls are served over several turns, and one from a trimmed revision is told so', () => {
  const { machine, desk } = setUp(READER);
  const { run } = machine.open();
  for (let sent = 0; sent <= MAX_LOG_REVISIONS; sent += 1000) run(...Array(1000).fill(put('k', 'v')));
  for (let watch = 0; watch < 100; watch++)
    desk.receive(0, { type: 'poll', watch, prefix: '', from: 1001 + watch });
  const replies = desk.drain();
  expect(replies.length).toBeLessThan(100);
  while (desk.hasMore) replies.push(...desk.drain());
  expect(replies[0].message).toEqual({ type: 'trimmed', watch: 0, oldest: 1002 });
  const starts = replies.slice(1).map(({ message }) => message.revisions[0].revision - message.watch);
  expect(starts).toEqual(Array(99).fill(1001));
});

test('no damaged message or request throws, and whatever decodes is canonical', () => {
  const { machine, desk } = setUp();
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
    desk.opened(0, WRITER);
    desk.receive(0, tryDecode(clientMessage, bytes) ?? { type: 'unwatch', watch: 1 });
    desk.receive(0, { type: 'submit', signed: Buffer.concat([bytes, keysOf(WRITER).sign(bytes)]) });
    for (const signed of desk.take(1e6, 10)) {
      expect(checkRequest(keysOf(0), signed) && requestBody(signed)).toEqual(bytes);
      ordered++;
    }
    expect(checkRequest(keysOf(0), bytes)).toBe(false);
    machine.service.isSpent(bytes);
    for (const outcome of [machine.service.execute(bytes, 0), machine.service.readLocal(bytes)]) {
      if (outcome) desk.answer(outcome);
    }
    for (const { message } of desk.drain()) encode(serverMessage, message);
  });
  fc.assert(property, { seed: 11, numRuns: 4000 });
  expect(ordered).toBeGreaterThan(200);
});
