import { describe, expect, test } from 'vitest';
import { MAX_BUNDLE_BYTES } from '../../src/links/messages.js';
import { Introductions } from '../../src/links/server/introductions.js';
import { Reassembly } from '../../src/links/server/reassembly.js';
import { Receiver } from '../../src/links/server/receiver.js';
import { FALSE_SIGNATURE, letterTo, Sealing } from './sealing.js';

/** Seat 0 of site 1, which is node 4. It is first on the rota for seal 4, second for 3, and off the rota for 1 and 2. */
function receiverOn(link: string) {
  const sealing = new Sealing({ link });
  const { topology } = sealing;
  const did = { passedOn: [], introduced: [], blamed: [] };
  const site = { isWanting: true, now: 0 };
  const introductions = new Introductions(0, 4);
  const receiver = new Receiver(topology, topology.servers[4], sealing.keys.publicKeys(), introductions, {
    send: (to) => did.passedOn.push(to),
    wants: () => site.isWanting,
    introduce: (parts) => did.introduced.push(parts),
    caught: (node) => did.blamed.push(node),
    spoiled: (sender) => did.blamed.push(sender),
  });
  const hear = (from: number, part) => receiver.receive(from, part, true, site.now);
  return { sealing, receiver, introductions, site, did, hear };
}
const NOTHING = { passedOn: [], introduced: [], blamed: [] };
const unsigned = (part) => ({ ...part, signature: FALSE_SIGNATURE });

describe('a set of parts that another server wants ordered', () => {
  const { sealing, receiver } = receiverOn('erasure');
  const [first, second, third] = sealing.seal(4).parts;
  const other = sealing.seal(4, [letterTo([1], 'other')]).parts;

  test('is genuine if it is just enough of one sealed bundle', () => {
    expect(receiver.isGenuine([first, third])).toBe(true);
  });

  test.each([
    ['is empty', []],
    ['is too small', [first]],
    ['is too large', [first, second, third]],
    ['repeats a part', [first, first]],
    ['mixes two bundles', [first, other[1]]],
    ['was never sealed', [first, second].map(unsigned)],
    ['has changed data', [first, { ...second, data: other[1].data }]],
    ['has another number', [first, second].map((part) => ({ ...part, number: 5 }))],
    ['names another site', [first, second].map((part) => ({ ...part, site: 2 }))],
    ['names further receivers', [first, second].map((part) => ({ ...part, to: 0b110 }))],
    [
      'has the places of its parts swapped',
      [
        { ...first, index: 1 },
        { ...second, index: 0 },
      ],
    ],
    ['names no site', [first, second].map((part) => ({ ...part, site: 9 }))],
    ['has a broken path', [first, second].map((part) => ({ ...part, path: [] }))],
    ['has no place among the bundles', [first, second].map((part) => ({ ...part, bundleIndex: 1 }))],
    ['is for another site', sealing.seal(4, undefined, { to: 2 }).enough],
    ['is from our own site', sealing.seal(4, undefined, { from: 1 }).enough],
  ])('is not genuine if it %s', (_, parts) => {
    expect(receiver.isGenuine(parts)).toBe(false);
  });
});

describe('over an erasure link, a server', () => {
  test('passes its part on once, to those of the f+1 on the rota that are not itself', () => {
    const { sealing, did, hear } = receiverOn('erasure');
    for (const number of [1, 1, 4]) hear(0, sealing.seal(number).parts[0]);
    expect(did).toEqual({ ...NOTHING, passedOn: [[5, 6], [5]] });
  });

  test('introduces a bundle once, when it is on the rota and has enough parts', () => {
    const { sealing, did, hear } = receiverOn('erasure');
    const { parts } = sealing.seal(4);
    for (const index of [1, 1, 2, 3, 1]) hear(4 + index, parts[index]);
    expect(did).toEqual({ ...NOTHING, introduced: [[parts[1], parts[2]]] });
  });

  test.each([
    ['a seat that does not send it', 1, 0],
    ['the seat that sends it to another', 1, 1],
    ['a third site', 8, 0],
    ['a peer that was not sent it', 5, 2],
  ])('does not even check a part from %s', (_, from, index) => {
    const { sealing, did, hear } = receiverOn('erasure');
    hear(from, unsigned(sealing.seal(4).parts[index]));
    expect(did).toEqual(NOTHING);
  });

  test('does not even check a part that it has no use for', () => {
    const { sealing, site, did, hear } = receiverOn('erasure');
    hear(5, unsigned(sealing.seal(1).parts[1]));
    site.isWanting = false;
    hear(0, unsigned(sealing.seal(4).parts[0]));
    expect(did).toEqual(NOTHING);
  });

  test.each([
    ['a false signature', unsigned],
    ['a broken path', (part) => ({ ...part, path: [] })],
  ])('exposes the sender of a part with %s', (_, spoil) => {
    const { sealing, did, hear } = receiverOn('erasure');
    hear(0, spoil(sealing.seal(4).parts[0]));
    expect(did).toEqual({ ...NOTHING, blamed: [0] });
  });

  test('passes on a bounded number of parts between two blocks, and over time', () => {
    const { sealing, receiver, did, hear } = receiverOn('erasure');
    let number = 0;
    const flood = () => {
      for (let count = 0; count < 140; count++) hear(0, sealing.seal(++number).parts[0]);
      receiver.blockExecuted();
      return did.passedOn.splice(0).length;
    };
    const counts = Array.from({ length: 6 }, flood);
    expect([counts[0], counts[1], counts[5]]).toEqual([128, 128, 0]);
  });
});

describe('over other links, a server', () => {
  test.each([
    ['hub', 17, 'east-1'],
    ['forwarder', 17, 'east'],
    ['blink', 2, 2],
  ])('under %s hears only node %i, and blames a false part on %s', (link, from, blamed) => {
    const { sealing, did, hear } = receiverOn(link);
    for (const sender of [link === 'blink' ? 5 : 0, 8, 16, from])
      hear(sender, unsigned(sealing.seal(4).parts[0]));
    expect(did).toEqual({ ...NOTHING, blamed: [blamed] });
  });

  test.each([
    ['first', 4, [1, 1]],
    ['second of the f+1', 3, [0, 1]],
    ['off the rota', 2, [0, 0]],
  ])(
    'under a hub needs all parts but f, and when it is %s introduces them in its turn',
    (_, number, counts) => {
      const { sealing, introductions, did, hear } = receiverOn('hub');
      for (const part of sealing.seal(number).parts) hear(17, part);
      const atOnce = did.introduced.length;
      introductions.flush(10_000, 0);
      expect([atOnce, did.introduced.length]).toEqual(counts);
      for (const parts of did.introduced) expect(parts).toHaveLength(3);
    },
  );

  test('under BLink introduces a bundle at once, since it may be the only one to hear of it', () => {
    const { sealing, did, hear } = receiverOn('blink');
    hear(0, sealing.seal(2).parts[0]);
    expect(did.introduced).toHaveLength(1);
  });

  test('introduces no oversized bundle, and a bounded size between two blocks', () => {
    const { sealing, did, hear } = receiverOn('blink');
    const half = letterTo([1], Buffer.alloc(MAX_BUNDLE_BYTES / 2));
    hear(0, sealing.seal(9, [half, half]).parts[0]);
    expect(did.introduced.length).toBe(0);
    for (let number = 1; number <= 6; number++) hear(0, sealing.seal(number, [half]).parts[0]);
    expect(did.introduced.length).toBe(5);
  });
});

describe('parts that wait for their siblings', () => {
  const placed = (bundleRoot = 'root') => ({ bundleRoot, code: { count: 4, needed: 2 } });
  const part = (number: number, index: number, data = Buffer.of()) => ({
    number,
    index,
    bundleIndex: 0,
    data,
  });

  test('are not joined with those of another bundle under the same number', () => {
    const reassembly = new Reassembly();
    reassembly.add(part(1, 0), placed());
    expect(reassembly.add(part(1, 1), placed('rival'))).toBeUndefined();
  });

  test.each([
    ['many', 257, Buffer.of()],
    ['large', 7, Buffer.alloc(1024 * 1024)],
  ])('push out only the oldest of their own path, when they are %s', (_, count, data) => {
    const reassembly = new Reassembly();
    reassembly.add(part(0, 1), placed());
    for (let number = 1; number <= count; number++) reassembly.add(part(number, 0, data), placed());
    const completes = (number) => reassembly.add(part(number, 2), placed()) !== undefined;
    expect([0, 1, 2].map(completes)).toEqual([true, false, true]);
  });
});

test('an event that waits for its turn is not put off by being offered again', () => {
  const introductions = new Introductions(1, 4);
  let introduced = 0;
  const introduction = { name: 'event', turn: 0, isNeeded: () => true, introduce: () => introduced++ };
  for (const now of [0, 15]) introductions.offer(introduction, now);
  introductions.flush(20, 0);
  expect(introduced).toBe(1);
});
