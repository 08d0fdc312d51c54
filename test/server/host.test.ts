import { describe, expect, onTestFinished, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { ZERO_DIGEST } from '../../src/crypto/hash.js';
import { packFrames, unpackFrame } from '../../src/net/frame.js';
import { peerMessage } from '../../src/replica/messages.js';
import { ControlServer } from '../../src/server/control-server.js';
import { Host } from '../../src/server/host.js';
import { Log } from '../../src/server/log.js';
import { clientMessage } from '../../src/service/client-protocol.js';
import { DiskWriteError } from '../../src/storage/disk.js';
import { readTopology } from '../../src/topology/parse.js';
import { CLIENT, fakeChannel, OPERATOR, server } from '../net/networks.js';
import { until } from '../support/scratch.js';

const topology = readTopology('sites/one-site.yaml');
const progress = (slot) => ({ type: 'progress', slot, digest: ZERO_DIGEST });

/** A host whose participant stores each peer's message, and then passes it to servers 1 and 2. */
function hosted(self = 0) {
  const world = { events: [], logs: [], failures: [], isDiskFull: false, wakeAt: Number.POSITIVE_INFINITY };
  const notices = [];
  let received = [];
  const participant = {
    receive(from, message) {
      if (message.slot === 666) throw new Error('an invariant broke');
      world.events.push(`receive ${message.slot} from ${from}`);
      received.push(message);
    },
    clientOpened: (connection, client) => world.events.push(`opened ${connection} as ${client}`),
    clientMessage: (connection, { type }) => world.events.push(`${type} on ${connection}`),
    peerLost: (node) => world.events.push(`lost ${node}`),
    clientClosed: (connection) => world.events.push(`closed ${connection}`),
    clientsBehind(connections) {
      world.behind = [...connections];
    },
    turn(now) {
      if (now >= world.wakeAt) {
        world.events.push('woken');
        world.wakeAt = Number.POSITIVE_INFINITY;
      }
      const messages = received;
      received = [];
      return {
        writes: new Map(messages.map(({ slot }) => [String(slot), Buffer.alloc(0)])),
        sends: messages.map((message) => ({ to: [1, 2], message, timely: false })),
        replies: [],
        notices: notices.splice(0),
        wakeAt: world.wakeAt,
      };
    },
    status: () => ({ ready: true }),
  };
  const disk = {
    commit(writes) {
      if (writes.size > 0 && world.isDiskFull) throw new DiskWriteError('no space left');
      if (writes.size > 0) world.events.push(`commit ${[...writes.keys()]}`);
    },
  };
  const log = new Log('east-1', { write: (line) => world.logs.push(JSON.parse(line)) });
  const host = new Host({
    topology,
    server: self,
    participant,
    disk,
    log,
    failed: (error) => world.failures.push(error),
  });
  onTestFinished(() => host.stop());
  const [peer] = [self + 1, self + 2].map((index) => {
    const channel = fakeChannel(server(index), 'bulk');
    channel.send = (frame) => world.events.push(`send ${unpackFrame(frame, 99).length} to ${index}`);
    host.accept(channel);
    return channel;
  });
  const hear = (slot) => peer.listener.frame(packFrames([encode(peerMessage, progress(slot))])[0]);
  return Object.assign(world, { host, log, peer, hear, notices });
}

describe('the host', () => {
  test('commits a turn before it sends any of it', async () => {
    const { events, hear } = hosted();
    hear(7);
    await until('it sends', () => events.length >= 4);
    expect(events).toEqual(['receive 7 from 1', 'commit 7', 'send 1 to 1', 'send 1 to 2']);
  });

  test("tells the participant when a peer's timely channel breaks, and not its bulk one", async () => {
    const { events, host, peer } = hosted(1);
    const timely = fakeChannel(server(0), 'timely');
    host.accept(timely);
    peer.listener.closed('reset');
    timely.listener.closed('reset');
    await until('it is told', () => events.length > 0);
    expect(events).toEqual(['lost 0']);
  });

  test('on a full disk says so, sends and feeds nothing, and resumes when space returns', async () => {
    const world = hosted();
    const { events, host, hear, logs } = world;
    const client = fakeChannel(CLIENT, 'client');
    host.accept(client);
    world.isDiskFull = true;
    hear(1);
    await until('the commit fails', () => host.totals.failedCommits > 0);
    expect(client.state).toBe('closed');
    client.listener.closed('cut');
    hear(2);
    await until('it fails again', () => host.totals.failedCommits > 1);
    expect(events.splice(0)).toEqual(['opened 1 as 0', 'receive 1 from 1']);
    expect(host.status()).toMatchObject({ ready: false, diskFailure: 'no space left' });
    expect(logs.filter(({ level }) => level === 'error').map(({ msg }) => msg)).toEqual([
      expect.stringMatching(/no space left/),
    ]);

    world.isDiskFull = false;
    await until('it resumes', () => events.includes('commit 2'));
    expect(events.slice(0, 5)).toEqual([
      'commit 1',
      'send 1 to 1',
      'send 1 to 2',
      'closed 1',
      'receive 2 from 1',
    ]);
    expect(host.status().ready).toBe(true);
  });

  test('says which clients are behind with their reading, and notices unprompted when they catch up', async () => {
    const world = hosted();
    const [stalled, reading] = [1, 2].map(() => fakeChannel(CLIENT, 'client'));
    for (const channel of [stalled, reading]) world.host.accept(channel);
    for (let count = 0; count < 5; count++) world.host.clients.queue(1, Buffer.alloc(1024 * 1024));
    world.host.clients.queue(2, Buffer.alloc(1024));
    world.host.clients.flush();
    await until('one is behind', () => world.behind?.length > 0);
    expect(world.behind).toEqual([1]);
    stalled.unsentBytes = 0;
    await until('none is', () => world.behind.length === 0);
  });

  test('cuts connections of the key with most unread, not the one connection with most', () => {
    const { host } = hosted();
    const modest = fakeChannel({ role: 'client', index: 1 }, 'client');
    const greedy = Array.from({ length: 70 }, () => fakeChannel(CLIENT, 'client'));
    for (const [index, channel] of [modest, ...greedy].entries()) {
      host.accept(channel);
      host.clients.queue(index + 1, Buffer.of(0));
      host.clients.flush();
      channel.unsentBytes = (channel === modest ? 3 : 1) * 1024 * 1024;
    }
    expect(modest.state).toBe('open');
    expect(greedy.filter(({ state }) => state === 'closed').length).toBeGreaterThan(5);
    expect(host.clients.behind().size).toBeGreaterThan(50);
  });

  test('takes a turn at the time that the participant asked for', async () => {
    const world = hosted();
    world.wakeAt = performance.now() + 30;
    world.host.wake();
    await until('it is woken', () => world.events.length > 0);
    expect(world.events).toEqual(['woken']);
  });

  test('stops on a broken invariant, with nothing of that turn sent', async () => {
    const { events, failures, hear, host, peer } = hosted();
    hear(666);
    hear(1);
    await until('it fails', () => failures.length > 0);
    expect([events, failures.map(String), peer.state]).toEqual([[], ['Error: an invariant broke'], 'closed']);
    expect(host.status().ready).toBe(false);
  });

  test('closes a channel whose bytes do not decode, and goes on', async () => {
    const { events, failures, host, peer } = hosted();
    const client = fakeChannel(CLIENT, 'client');
    host.accept(client);
    const junk = Buffer.from([255, 255]);
    peer.listener.frame(packFrames([junk])[0]);
    client.listener.frame(packFrames([encode(clientMessage, { type: 'unwatch', watch: 1 }), junk])[0]);
    await until('both are closed', () => peer.state === 'closed' && client.state === 'closed');
    expect([events, failures]).toEqual([['opened 1 as 0', 'unwatch on 1'], []]);
  });
});

describe('the control server', () => {
  function controlServer(lab) {
    const world = hosted();
    const subject = new ControlServer(topology, world.host, lab, world.log);
    onTestFinished(() => subject.stop());
    world.ask = async (party, request) => {
      const channel = fakeChannel(party, 'control');
      subject.accept(channel);
      const text = typeof request === 'string' ? request : JSON.stringify({ id: 1, ...request });
      channel.listener.frame(packFrames([Buffer.from(text)])[0]);
      await until('it answers or hangs up', () => channel.sent.length > 0 || channel.state === 'closed');
      return channel.sent[0] ? JSON.parse(unpackFrame(channel.sent[0], 1)[0]) : 'closed';
    };
    return world;
  }

  const lab = {
    attack: () => 'leader-delay',
    request: async (body) => body.echo ?? Promise.reject(new Error('no such attack')),
  };

  test("lets only the operator reach a lab, and passes on the lab's answer or its error", async () => {
    const { ask } = controlServer(lab);
    expect(await ask(OPERATOR, { type: 'lab', body: { echo: 5 } })).toEqual({ id: 1, result: 5 });
    expect(await ask(OPERATOR, { type: 'lab', body: {} })).toEqual({ id: 1, error: 'no such attack' });
    expect((await ask(CLIENT, { type: 'lab', body: { echo: 5 } })).error).toMatch(/only the operator/);
    expect((await ask(CLIENT, { type: 'status' })).result).toMatchObject({
      lab: true,
      attack: 'leader-delay',
    });
  });

  test('refuses even the operator where there is no lab', async () => {
    expect((await controlServer().ask(OPERATOR, { type: 'lab', body: {} })).error).toMatch(
      /not started with --lab/,
    );
  });

  test('gives the notices after a given one of this run, and only counts routine ones', async () => {
    const { ask, host, notices } = controlServer();
    notices.push(...[1, 2].map((view) => ({ type: 'view', level: 'site', view, leader: 'east-2' })), {
      type: 'checkpoint',
      slot: 9,
    });
    host.wake();
    await until('they are posted', () => notices.length === 0);
    const { result } = await ask(CLIENT, { type: 'status', run: 'an earlier run', after: 1 });
    expect([result.notices.length, result.noticeCounts]).toEqual([2, { view: 2, checkpoint: 1 }]);
    const later = await ask(CLIENT, { type: 'status', run: result.run, after: 1 });
    expect(later.result.notices).toMatchObject([{ sequence: 2, notice: { view: 2 } }]);
  });

  test.each([
    'null',
    '{',
    '[]',
    '{"id":{}}',
    JSON.stringify({ id: 1, type: 'status', padding: 'x'.repeat(2000) }),
  ])('hangs up on request %#, which is malformed', async (text) =>
    expect(await controlServer().ask(CLIENT, text)).toBe('closed'),
  );
});
