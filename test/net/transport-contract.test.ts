import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { MAX_FRAME_BYTES } from '../../src/net/channel.js';
import { Dialer } from '../../src/net/dialer.js';
import { packFrames } from '../../src/net/frame.js';
import { Inbox } from '../../src/net/inbox.js';
import { MAX_LINK_BACKLOG_BYTES, Mesh } from '../../src/net/mesh.js';
import { dealCluster } from '../support/dealt.js';
import { until } from '../support/scratch.js';
import { CLIENT, inMemory, NEVER, OPERATOR, overTls, record, recordAccepted, server } from './networks.js';

const dealt = await dealCluster({ sites: 2, link: 'hub' });
afterAll(() => dealt.remove());

describe.each([
  ['over TLS', overTls],
  ['in memory', inMemory],
])('%s', (_, network) => {
  async function connected(party = server(1), lane = 'bulk') {
    const transportOf = network(dealt);
    const listener = transportOf(server(0));
    const accepted = await recordAccepted(listener);
    const near = record(await transportOf(party).dial(0, lane, NEVER));
    return { near, far: await until('it is accepted', () => accepted[0]), listener };
  }

  test('frames arrive whole and in order, both ways, up to the limit', async () => {
    const { near, far } = await connected();
    const frames = [1, 125, 126, 70_000, MAX_FRAME_BYTES, 2].map((size, index) => Buffer.alloc(size, index));
    for (const { channel } of [near, far]) for (const frame of frames) channel.send(frame);
    await until('all have arrived', () => near.frames.length + far.frames.length === 2 * frames.length);
    for (const end of [near, far])
      expect(end.frames.every((frame, index) => frame.equals(frames[index]))).toBe(true);
  });

  test.each([
    [server(1), 'timely'],
    [{ role: 'device', site: 0 }, 'bulk'],
    [CLIENT, 'client'],
    [CLIENT, 'control'],
    [OPERATOR, 'control'],
  ])('%o is known as itself on the %s lane', async (party, lane) => {
    const { near, far } = await connected(party, lane);
    expect([far.channel.remote, far.channel.lane]).toEqual([party, lane]);
    expect(near.channel.remote).toEqual(server(0));
  });

  test.each([
    [CLIENT, 'timely'],
    [CLIENT, 'bulk'],
    [CLIENT, 'other'],
    [OPERATOR, 'client'],
    [OPERATOR, 'timely'],
    [server(1), 'control'],
    [server(1), 'client'],
  ])('%o may not use the %s lane', async (party, lane) => {
    await expect(connected(party, lane)).rejects.toThrow(/east-1.*this key may not use/);
  });

  test('the handshake names a difference in topology', async () => {
    const transportOf = network(dealt);
    const accepted = await recordAccepted(transportOf(server(0)));
    const other = transportOf(server(1), { topology: { ...dealt.topology, link: 'forwarder' } });
    await expect(other.dial(0, 'bulk', NEVER)).rejects.toThrow(/link is "forwarder" here but "hub" there/);
    expect(accepted).toEqual([]);
  });

  test('dialling a node that is not there says so', async () => {
    await expect(network(dealt)(CLIENT).dial(0, 'client', NEVER)).rejects.toThrow(
      /east-1.*nothing is listening/,
    );
  });

  test('a frame past the limit closes the channel, undelivered', async () => {
    const { near, far } = await connected();
    near.channel.send(Buffer.alloc(MAX_FRAME_BYTES + 1));
    await until('both ends close', () => near.closed.length > 0 && far.closed.length > 0);
    expect(far.frames).toEqual([]);
  });

  test('a paused reader holds up the sender, and loses nothing', async () => {
    const { near, far } = await connected();
    far.channel.pause();
    for (let count = 0; count < 48; count++) {
      near.channel.send(Buffer.alloc(1024 * 1024, count));
      await new Promise(setImmediate);
    }
    expect(far.frames).toEqual([]);
    expect(near.channel.unsentBytes).toBeGreaterThan(0);
    far.channel.resume();
    await until('all have arrived', () => far.frames.length === 48 && near.channel.unsentBytes === 0);
  });

  test('finishing delivers what was sent, and each end hears of the close once', async () => {
    const { near, far } = await connected();
    near.channel.send(Buffer.alloc(1024 * 1024));
    near.channel.finish();
    near.channel.send(Buffer.from('too late'));
    expect(near.closed).toEqual([]);
    await until('both ends close', () => near.closed.length > 0 && far.closed.length > 0);
    expect([far.frames.length, near.closed.length, far.closed.length]).toEqual([1, 1, 1]);
  });

  test('a dialer reaches a server that starts late, and again after it restarts', async () => {
    const transportOf = network(dealt);
    const events = [];
    const dialer = new Dialer(transportOf(CLIENT), 0, 'client', {
      opened: () => dialer.send([Buffer.from('one'), Buffer.alloc(0), Buffer.from('two')]),
      messages: (messages) => events.push(messages.map(String).join()),
      closed: () => events.push('closed'),
    });
    onTestFinished(() => dialer.close());
    expect(dialer.send([Buffer.from('dropped')])).toBe(false);
    for (let run = 0; run < 2; run++) {
      await until('an attempt fails', () => events.at(-1) === 'closed');
      const echo = transportOf(server(0));
      await echo.listen((channel) => channel.listen({ frame: (frame) => channel.send(frame), closed() {} }));
      await until('the echo returns', () => events.at(-1) === 'one,,two');
      echo.close();
    }
    expect(events.filter((event) => event !== 'closed')).toHaveLength(2);
  });

  describe('a mesh', () => {
    async function join(transportOf, node, topology = dealt.topology) {
      const transport = transportOf(server(node));
      const member = { heard: [], connected: new Set(), troubles: [], isServing: true };
      const serve = () => {
        while (member.isServing && !inbox.isEmpty) inbox.serve();
      };
      const inbox = new Inbox(() => setImmediate(serve));
      const mesh = new Mesh(topology, node, inbox, {
        message: (from, message) => member.heard.push({ from, message, at: performance.now() }) > 0,
        connected: (peer) => member.connected.add(peer),
        trouble: (_, reason) => member.troubles.push(reason),
      });
      await transport.listen((channel) => mesh.accept(channel));
      mesh.dial(transport);
      const leave = () => {
        mesh.close();
        transport.close();
      };
      onTestFinished(leave);
      return Object.assign(member, { mesh, inbox, leave });
    }

    async function pair(topology) {
      const transportOf = network(dealt);
      const [first, second] = [await join(transportOf, 0, topology), await join(transportOf, 1, topology)];
      await until('they connect', () => first.connected.has(1) && second.connected.has(0));
      return { first, second, transportOf };
    }

    test("sends a turn's messages as one frame a class, and finds a neighbour again after it restarts", async () => {
      const { first, second, transportOf } = await pair();
      second.leave();
      await until('it is missed', () => first.troubles.some((reason) => reason.startsWith('Lost east-2')));
      first.connected.clear();
      const reborn = await join(transportOf, 1);
      await until('they connect again', () => first.connected.has(1));

      const messages = ['a', 'b', 'c'].map((text) => Buffer.from(text));
      for (const timely of [true, false])
        for (const message of messages) first.mesh.queue(1, timely, message);
      first.mesh.flush();
      await until('all arrive', () => reborn.heard.length === 6);
      const frameBytes = packFrames(messages)[0].length;
      expect(first.mesh.links.filter(({ node }) => node === 1).map((link) => link.sentBytes)).toEqual([
        frameBytes,
        frameBytes,
      ]);
      expect(new Set(reborn.heard.map(({ from }) => from))).toEqual(new Set([0]));
    });

    test('passes timely traffic while bulk is stuck, and drops bulk past its bound', async () => {
      const { first, second } = await pair();
      const bulk = first.mesh.links.find(({ node, lane }) => node === 1 && lane === 'bulk');
      second.isServing = false;
      await until('bulk is dropped', () => {
        for (let count = 0; count < 4; count++) first.mesh.queue(1, false, Buffer.alloc(1024 * 1024));
        first.mesh.flush();
        return bulk.droppedFrames > 0 && second.inbox.queuedBytes > 0;
      });
      expect(bulk.backlogBytes).toBeLessThan(MAX_LINK_BACKLOG_BYTES + MAX_FRAME_BYTES);
      const queuedBefore = second.inbox.queuedBytes;
      expect(queuedBefore).toBeLessThan(2 * MAX_FRAME_BYTES);

      first.mesh.queue(1, true, Buffer.from('urgent'));
      first.mesh.flush();
      await until('it is queued', () => second.inbox.queuedBytes > queuedBefore);
      second.inbox.serve();
      expect(String(second.heard[0].message)).toBe('urgent');
    });

    test('holds a frame for the emulated delay', async () => {
      const lan = { delayMs: 40, jitterMs: 0, loss: 0 };
      const { first, second } = await pair({ ...dealt.topology, emulate: { lan, pairs: [] } });
      const sentAt = performance.now();
      first.mesh.queue(1, true, Buffer.from('later'));
      first.mesh.flush();
      const { at } = await until('it arrives', () => second.heard[0]);
      expect(at - sentAt).toBeGreaterThanOrEqual(39.5);
    });

    test("turns away another site's server, which must go through the hubs", async () => {
      const transportOf = network(dealt);
      const { heard } = await join(transportOf, 0);
      const outsider = record(await transportOf(server(4)).dial(0, 'bulk', NEVER));
      outsider.channel.send(packFrames([Buffer.from('hello')])[0]);
      await until('it is closed', () => outsider.closed.length > 0);
      expect(heard).toEqual([]);
    });
  });
});
