import { describe, expect, test } from 'vitest';
import { at } from '../../src/base/at.js';
import { decode, encode } from '../../src/codec/schema.js';
import { leafDigest } from '../../src/crypto/merkle.js';
import { bundle, letter } from '../../src/links/messages.js';
import { pack } from '../../src/links/packing.js';
import { type Waiting, waitingFor } from '../../src/links/site/outbox.js';
import { Endpoints, topology } from './endpoints.js';

/** The same relayed bundle, with a digest in place of each letter but the route reports. */
function emptied(waiting: Waiting): Waiting {
  const { to, content } = decode(letter, waiting.encoded);
  if (content.type !== 'relayed') return waiting;
  const whole = decode(bundle, content.bundle);
  const entries = whole.entries.map((entry, index) =>
    entry.type === 'letter' && index < whole.entries.length - 1
      ? { type: 'omitted' as const, digest: leafDigest(entry.bytes) }
      : entry,
  );
  return waitingFor('timely', { to, content: { ...content, bundle: encode(bundle, { ...whole, entries }) } });
}

describe('relays', () => {
  test.each([
    ['drops bundles', false],
    ['passes bundles on with their letters left out', true],
  ])('one that %s is abandoned', (_, passesOn) => {
    const net = new Endpoints();
    net.isCut = (from, to) => from + to === 1;
    // Site 2, which is the first choice of relay, is compromised.
    let spoiled = 0;
    const tamper = (site: number) => {
      if (site !== 2) return;
      const lane = at(net.states, site).outbox.lanes.timely;
      spoiled += lane.letters.length;
      lane.letters = passesOn ? lane.letters.map(emptied) : [];
      lane.bytes = lane.letters.reduce((sum, { encoded }) => sum + encoded.length, 0);
    };
    for (let step = 0; step < 160; step++) {
      at(net.endpoints, 0).send([1], { type: 'protocol', body: Buffer.from(`letter ${step}`) }, 'timely');
      net.step(tamper);
    }
    expect(spoiled).toBeGreaterThan(0);
    expect(at(net.received, 1)).toContain('letter 159');
  });

  test('one that passes a bundle on in several disguises gets it delivered once', () => {
    const net = new Endpoints();
    net.isCut = (from, to) => from + to === 1;
    let disguises = 0;
    const multiply = (site: number) => {
      if (site !== 2) return;
      const lane = at(net.states, site).outbox.lanes.timely;
      lane.letters = lane.letters.flatMap((waiting) => {
        const { to, content } = decode(letter, waiting.encoded);
        if (content.type !== 'relayed') return [waiting];
        disguises++;
        const disguised = encode(bundle, { ...decode(bundle, content.bundle), relayTo: 1 });
        return [waiting, waitingFor('timely', { to, content: { ...content, bundle: disguised } })];
      });
    };
    for (let step = 0; step < 60; step++) {
      at(net.endpoints, 0).send([1], { type: 'protocol', body: Buffer.from(`letter ${step}`) }, 'timely');
      net.step(multiply);
    }
    const received = at(net.received, 1);
    expect(disguises).toBeGreaterThan(10);
    expect(received.length).toBeGreaterThan(10);
    expect(received).toEqual([...new Set(received)]);
  });

  test('a letter that is sent again through a relay arrives again', () => {
    const net = new Endpoints();
    net.isCut = (from, to) => from + to === 1;
    for (let step = 0; step < 80; step++) {
      at(net.endpoints, 0).send([1], { type: 'protocol', body: Buffer.from('again') }, 'timely');
      net.step();
    }
    expect(net.cuts).toBeGreaterThan(40);
    expect(at(net.received, 1).length).toBeGreaterThan(40);
  });

  test("a compromised site's requests to relay do not crowd out our own letters", () => {
    const net = new Endpoints();
    const junk = encode(letter, { to: 0b0110, content: { type: 'protocol', body: Buffer.alloc(1_400_000) } });
    for (let number = 1; number <= 6; number++) {
      const plan = { site: 0, lane: 'timely' as const, relayTo: 0b0110, letters: [0], pair: 0 };
      net.carry(pack(topology, 3, number, [junk], [plan]));
    }
    at(net.endpoints, 0).send([1], { type: 'protocol', body: Buffer.from('ours') }, 'timely');
    net.step();
    net.step();
    expect(at(net.received, 1)).toContain('ours');
  });
});
