import { describe, expect, test } from 'vitest';
import { PartSender } from '../../src/links/server/sender.js';
import { createDevice } from '../../src/replica/device.js';
import { FALSE_SIGNATURE, Sealing } from './sealing.js';

function deviceOf(link: string, site: number) {
  const sealing = new Sealing({ link });
  const device = createDevice(sealing.topology, site);
  const pass = (from: number, part) =>
    device.receive(from, { type: 'part', part, timely: true })[0]?.to ?? [];
  return { sealing, pass };
}

describe('a hub', () => {
  test('sends a part across, and to the last f of its own site', () => {
    const { sealing, pass } = deviceOf('hub', 0);
    expect(pass(1, sealing.seal(4).parts[1])).toEqual([17, 3]);
  });

  test("sends no part in another seat's name, or another site's", () => {
    const { sealing, pass } = deviceOf('hub', 0);
    expect(pass(1, sealing.seal(4).parts[2])).toEqual([]);
    expect(pass(1, sealing.seal(4, undefined, { from: 2 }).parts[1])).toEqual([]);
  });
});

test('a forwarder sends a bundle when f+1 have handed it over, and never again', () => {
  const { sealing, pass } = deviceOf('forwarder', 0);
  const [part] = sealing.seal(4).parts;
  expect([0, 0, 1, 2, 3].map((from) => pass(from, part))).toEqual([[], [], [17], [], []]);
});

test.each(['hub', 'forwarder'])(
  "a %s gives its servers what the sending site's device has for them",
  (link) => {
    const { sealing, pass } = deviceOf(link, 1);
    const [part] = sealing.seal(4).parts;
    expect([16, 18, 0].map((from) => pass(from, part))).toEqual([[4, 5, 6, 7], [], []]);
    expect(pass(16, sealing.seal(4, undefined, { to: 2 }).parts[0])).toEqual([]);
  },
);

describe('under a hub, a server', () => {
  const sealing = new Sealing({ link: 'hub' });
  const { packed, seal, parts } = sealing.seal(4);

  function sending(seat: number) {
    const sent = [];
    const { topology, keys } = sealing;
    const sender = new PartSender(topology, topology.servers[seat], keys.publicKeys(), {
      send: (to, { index }) => sent.push({ to, index }),
    });
    sender.transmit(packed, seal.signature, 0);
    sender.flush(0);
    return { sender, sent };
  }

  test('sends its part at once, unless it is among the last f', () => {
    expect([2, 3].map((seat) => sending(seat).sent)).toEqual([[{ to: [16], index: 2 }], []]);
  });

  test.each([
    ['enough parts', 16, parts[2], 0],
    ['one part twice', 16, parts[1], 1],
    ['a part from a peer, not from the hub', 2, parts[2], 1],
    ['a part that was not sealed', 16, { ...parts[2], signature: FALSE_SIGNATURE }, 1],
    ['a part for nobody', 16, { ...parts[2], to: 0 }, 1],
  ])('that has held its part back, and overhears %s', (_, from, last, count) => {
    const { sender, sent } = sending(3);
    for (const part of parts.slice(0, 2)) sender.overhear(16, part);
    sender.overhear(from, last);
    sender.flush(100);
    expect(sent).toHaveLength(count);
  });
});

test.each([
  ['erasure', [{ to: [7], index: 3 }]],
  ['hub-immediate', [{ to: [16], index: 3 }]],
  ['forwarder', [{ to: [16], index: 0 }]],
  ['blink', []],
])('under %s, the last seat sends just its own share of a bundle, at once', (link, expected) => {
  const sealing = new Sealing({ link });
  const { packed, seal } = sealing.seal(4);
  const sent = [];
  const host = { send: (to, { index }) => sent.push({ to, index }) };
  new PartSender(sealing.topology, sealing.topology.servers[3], sealing.keys.publicKeys(), host).transmit(
    packed,
    seal.signature,
    0,
  );
  expect(sent).toEqual(expected);
});
