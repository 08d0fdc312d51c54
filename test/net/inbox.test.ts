import { describe, expect, test } from 'vitest';
import { Callers } from '../../src/net/callers.js';
import { packFrames } from '../../src/net/frame.js';
import { Inbox, MAX_QUEUED_BYTES } from '../../src/net/inbox.js';
import { CLIENT, fakeChannel, server } from './networks.js';

/** An inbox on a virtual clock. Handling a message takes what its sender's `costMs` says. */
function virtualInbox() {
  const world = { now: 0, served: [] };
  const inbox = new Inbox(
    () => {},
    () => world.now,
  );
  const sender = (name, party, lane, costMs = 0.1) => {
    const channel = fakeChannel(party, lane);
    inbox.attach(channel, {
      message(message) {
        world.now += costMs;
        world.served.push(name);
        return String(message) !== 'junk';
      },
      closed() {},
    });
    channel.deliver = (count, message = Buffer.alloc(1)) =>
      channel.listener.frame(packFrames(Array(count).fill(message))[0]);
    return channel;
  };
  const turn = () => {
    inbox.serve();
    return world.served.splice(0);
  };
  return { world, inbox, sender, turn };
}

const countOf = (served, name) => served.filter((entry) => entry === name).length;

describe('the inbox', () => {
  test("serves peers' timely traffic first, whenever it arrived", () => {
    const { sender, turn } = virtualInbox();
    sender('client', CLIENT, 'client').deliver(1);
    sender('bulk', server(1), 'bulk').deliver(1);
    sender('timely', server(2), 'timely').deliver(2);
    expect(turn()).toEqual(['timely', 'timely', 'client', 'bulk']);
  });

  test('keeps turns short under floods of both classes, and serves everyone else in the next one', () => {
    const { world, sender, turn } = virtualInbox();
    for (const lane of ['timely', 'bulk']) sender('flooder', server(3), lane).deliver(10_000);
    const others = [
      sender('timely', server(1), 'timely'),
      sender('bulk', server(1), 'bulk'),
      sender('client', CLIENT, 'client'),
    ];
    for (let round = 0; round < 20; round++) {
      for (const channel of others) channel.deliver(3);
      const startedAt = world.now;
      const served = turn();
      expect(world.now - startedAt).toBeLessThan(5.5);
      expect(['timely', 'bulk', 'client'].map((name) => countOf(served, name))).toEqual([3, 3, 3]);
    }
  });

  test('shares time, not messages, and by key, not by connection', () => {
    const { sender, turn } = virtualInbox();
    sender('cheap', server(1), 'bulk', 0.1).deliver(10_000);
    for (let index = 0; index < 10; index++) sender(`costly ${index}`, CLIENT, 'client', 1).deliver(1000);
    const served = Array.from({ length: 100 }, turn).flat();
    const costly = served.length - countOf(served, 'cheap');
    expect(countOf(served, 'cheap') / costly).toBeCloseTo(10, 0);
    expect(Math.abs(countOf(served, 'costly 9') - costly / 10)).toBeLessThanOrEqual(1);
  });

  test('stops reading a sender whose queue is full, until it drains', () => {
    const { inbox, sender, turn } = virtualInbox();
    const [flooder, other] = [sender('flooder', server(1), 'bulk'), sender('other', server(2), 'bulk')];
    for (let frames = 0; frames < 10_000 && !flooder.isPaused; frames++)
      flooder.deliver(1, Buffer.alloc(1000));
    expect([flooder.isPaused, other.isPaused]).toEqual([true, false]);
    expect(inbox.queuedBytes).toBeLessThan(MAX_QUEUED_BYTES + 2000);
    while (!inbox.isEmpty) turn();
    expect([flooder.isPaused, inbox.queuedBytes]).toEqual([false, 0]);
  });

  test("lets only a few of one key's connections hold large frames, and then the next few", () => {
    const { sender, turn } = virtualInbox();
    const channels = Array.from({ length: 20 }, () => sender('client', CLIENT, 'client'));
    for (const channel of channels) channel.listener.partial(50_000);
    const reading = () => channels.flatMap(({ isPaused }, index) => (isPaused ? [] : [index]));
    expect(reading()).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
    channels[0].deliver(1, Buffer.alloc(100_000));
    channels[1].listener.closed('gone');
    turn();
    expect(reading()).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  });

  test.each([
    ['message', packFrames(['junk', 'later'].map((text) => Buffer.from(text)))[0], 1],
    ['frame', Buffer.from([0, 0, 9, 1]), 0],
  ])('closes a channel on a malformed %s, and drops what followed', (_, frame, handled) => {
    const { inbox, sender, turn } = virtualInbox();
    const channel = sender('peer', server(1), 'bulk');
    channel.listener.frame(frame);
    channel.deliver(5);
    expect(turn()).toHaveLength(handled);
    channel.deliver(5);
    expect([channel.state, inbox.isEmpty, inbox.queuedBytes]).toEqual(['closed', true, 0]);
  });
});

describe('callers', () => {
  function callersWith(limits) {
    const listener = { opened() {}, message: () => true, closed() {}, limited() {} };
    const all = { perKey: 100, total: 100, unreadBytes: 1e9, totalUnreadBytes: 1e9, ...limits };
    const callers = new Callers(new Inbox(() => {}), 4, all, listener);
    const call = (index) => {
      const channel = fakeChannel({ role: 'client', index }, 'client');
      callers.accept(channel);
      return channel;
    };
    return { callers, call };
  }

  test('are bounded for each key and in all, with room kept for every key', () => {
    const { callers, call } = callersWith({ perKey: 6, total: 8 });
    const admitted = (index) =>
      Array.from({ length: 10 }, () => call(index)).filter(({ state }) => state === 'open');
    const byKey = [0, 1, 2, 3].map(admitted);
    expect(byKey.map(({ length }) => length)).toEqual([6, 2, 2, 2]);
    byKey[3][0].listener.closed('gone');
    expect([admitted(3).length, callers.size]).toEqual([1, 12]);
  });

  test('that do not read are closed, with no gap in what they were sent', () => {
    const { callers, call } = callersWith({ unreadBytes: 2500 });
    const stalled = call(0);
    for (let index = 0; index < 6; index++) {
      callers.queue(1, Buffer.alloc(1000, index));
      callers.flush();
      if (index === 3) stalled.unsentBytes = 0;
    }
    expect([stalled.state, stalled.sent.map((frame) => frame.at(-1))]).toEqual(['finishing', [0, 1, 2]]);
  });

  test('that are furthest behind are cut when too much is unread in all', () => {
    const { callers, call } = callersWith({ totalUnreadBytes: 5000 });
    const channels = [call(0), call(0), call(1)];
    for (const [index, size] of [1000, 4000, 2000, 1].entries()) {
      callers.queue((index % 3) + 1, Buffer.alloc(size));
      callers.flush();
    }
    expect(channels.map(({ state }) => state)).toEqual(['open', 'closed', 'open']);
  });
});
