// What one server does for its clients' connections, and what it refuses them.
import { describe, expect, test, vi } from 'vitest';
import { ClientManager } from '../../src/replica/clients/client-manager.js';
import { MAX_REVISIONS_PER_PAGE, MAX_WATCHES_PER_CLIENT } from '../../src/service/client-protocol.js';
import { MAX_LOG_REVISIONS } from '../../src/service/event-log.js';
import { signRequest } from '../../src/service/request.js';
import { get, keysOf, Machine, put, READER, WRITER } from '../service/fixture.js';

/** Connections 0 and 1 are the writer's, and 2 is the reader's. */
function serving() {
  const machine = new Machine();
  const clientManager = new ClientManager(machine.topology, keysOf(0), () => machine.service);
  for (const [connection, client] of [WRITER, WRITER, READER].entries())
    clientManager.opened(connection, client);
  const heard = () => clientManager.drain().map(({ connection, message }) => ({ connection, ...message }));
  const poll = (watch: number, prefix: string, from: number, connection = 0) =>
    clientManager.receive(connection, { type: 'poll', watch, prefix, from });
  return { machine, clientManager, heard, poll, ...machine.open() };
}
const times = (count: number, make) => Array.from({ length: count }, (_, index) => make(index));

describe('a connection', () => {
  test('of an identity that does not exist, or one that has closed, is not heard', () => {
    const { clientManager, batch, heard } = serving();
    clientManager.opened(3, 9);
    clientManager.closed(0);
    for (const connection of [0, 3]) {
      clientManager.receive(connection, { type: 'listen', nonce: 'nonce', session: 1 });
      clientManager.receive(connection, {
        type: 'submit',
        signed: signRequest(keysOf(WRITER), batch(get('a'))),
      });
    }
    expect([clientManager.waiting, heard()]).toEqual([0, []]);
  });

  test('is told when its session is gone, and one without a session is not', () => {
    const { machine, clientManager, batch, opening, session, heard } = serving();
    machine.upgraded();
    clientManager.receive(0, { type: 'listen', nonce: opening.nonce, session });
    clientManager.receive(1, { type: 'listen', nonce: 'new', session: 0 });
    clientManager.answer(machine.execute({ ...batch(get('a')), session: 0 }));
    expect(heard()).toEqual([]);
    clientManager.receive(1, { type: 'listen', nonce: 'another', session });
    expect(heard()).toEqual([{ connection: 1, type: 'evicted', session }]);
  });

  test("that closes with nothing queued leaves its key's other requests alone", () => {
    const { clientManager, batch } = serving();
    clientManager.receive(0, { type: 'submit', signed: signRequest(keysOf(WRITER), batch(get('a'))) });
    clientManager.closed(1);
    expect(clientManager.waiting).toBe(1);
  });

  test('has a request that it repeats queued once', () => {
    const { clientManager, batch } = serving();
    const signed = signRequest(keysOf(WRITER), batch(get('a')));
    for (const _ of [1, 2]) clientManager.receive(0, { type: 'submit', signed });
    expect(clientManager.waiting).toBe(1);
  });
});

describe('a poll', () => {
  test('gets only the changes under its prefix, from its revision on', () => {
    const { run, poll, heard } = serving();
    run(put('a', 'early'), put('b', 'elsewhere'), put('a', 'wanted'));
    poll(1, 'a', 3);
    expect(heard()).toMatchObject([{ through: 4, revisions: [{ revision: 4 }] }]);
  });

  test('from a revision yet to come is held, however much is written before it', () => {
    const { run, poll, heard } = serving();
    poll(1, '', 1000);
    for (const key of ['a', 'b', 'c']) {
      run(put(key, Buffer.alloc(600_000)));
      expect(heard()).toEqual([]);
    }
  });

  test.each([
    ['size', 2, Buffer.alloc(150_000), 2],
    ['count', 600, '', MAX_REVISIONS_PER_PAGE],
  ])('gets a page that is bounded in %s', (_, perRequest, value, revisions) => {
    const { run, poll, heard } = serving();
    for (const _ of [1, 2]) run(...times(perRequest, () => put('a', value)));
    poll(1, 'a', 2);
    const [page] = heard();
    expect([page.revisions.length, page.through]).toEqual([revisions, 1 + revisions]);
  });

  test('on a quiet prefix is moved on before the log can pass it', () => {
    const { run, poll, heard } = serving();
    poll(1, 'quiet', 2);
    for (const _ of [1, 2]) run(...times(MAX_LOG_REVISIONS / 20, () => put('busy', '')));
    expect(heard()).toMatchObject([{ type: 'page', through: 1 + MAX_LOG_REVISIONS / 10, revisions: [] }]);
  });

  test('from a revision that has been trimmed is refused at its admission', () => {
    const { machine, clientManager, heard } = serving();
    machine.service.events.extent.oldest = 5;
    for (const from of [4, 5]) clientManager.receive(0, { type: 'admit', watch: from, from });
    expect(heard()).toMatchObject([
      { type: 'trimmed', oldest: 5 },
      { type: 'admission', hasRoom: true },
    ]);
  });

  test('that is held costs no reading until something is written', () => {
    const { machine, run, poll, heard } = serving();
    run(put('b', ''));
    for (const watch of [1, 2]) poll(watch, 'a', 2);
    const reads = vi.spyOn(machine.service.events, 'read');
    expect([heard(), heard(), reads.mock.calls.length]).toEqual([[], [], 1]);
  });

  test("past its connection's bound is ignored, and one that is withdrawn is not answered", () => {
    const { clientManager, run, poll, heard } = serving();
    for (let watch = 0; watch <= MAX_WATCHES_PER_CLIENT; watch++) poll(watch, 'a', 2);
    for (const watch of [0, 0]) clientManager.receive(0, { type: 'unwatch', watch });
    run(put('a', ''));
    expect(heard()).toHaveLength(MAX_WATCHES_PER_CLIENT - 1);
  });
});
