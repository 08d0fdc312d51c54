import { expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { bundle } from '../../src/links/messages.js';
import { Endpoints } from './endpoints.js';

const say = (endpoint, to, text) =>
  endpoint.send(to, { type: 'protocol', body: Buffer.from(text) }, 'timely');
const countOf = (net, site, start) =>
  new Set(net.received[site].filter((text) => text.startsWith(start))).size;

test('a site that floods us with letters has only so many opened, and costs another site none', () => {
  const net = new Endpoints();
  let flooded = 0;
  for (let step = 0; step < 20; step++) {
    for (let seal = 0; seal < 4; seal++) {
      for (let count = 0; count < 120; count++) say(net.endpoints[2], [1], `flood ${flooded++}`);
      net.carry(net.endpoints[2].seal(net.now).packed);
    }
    net.step((site) => site === 0 && say(net.endpoints[0], [1], `calm ${step}`));
  }
  expect(countOf(net, 1, 'calm')).toBe(20);
  expect(countOf(net, 1, 'flood')).toBeLessThan(4200 + 2 * net.now);
  expect(flooded).toBeGreaterThan(4200 + 2 * net.now);
});

test("a site cannot spend another's budget by relaying its old bundles", () => {
  const net = new Endpoints();
  const [victim, , hoarder] = net.endpoints;
  const hoard = [];
  const open = hoarder.open.bind(hoarder);
  // It acknowledges nothing, so the victim turns to relays, and lists its letters as a relay needs.
  hoarder.open = (seal, { lane, entries, ...rest }, relay, now) => {
    if (seal.site !== 0) open(seal, { lane, entries, ...rest }, relay, now);
    else if (relay === undefined && lane === 'timely')
      hoard.push({ type: 'relayed', seal, bundle: encode(bundle, { lane, relayTo: 0, entries }) });
  };
  const talk = (name) => (site) => {
    if (site !== 0) return;
    say(victim, [1, 2, 3], `${name} ${net.now}`);
    for (let count = 0; count < 80; count++) say(victim, [2], 'answer');
  };
  for (let step = 0; step < 130; step++) net.step(talk('early'));
  const before = net.received[1].length;
  for (const letter of hoard) hoarder.send([1], letter, 'timely');
  for (let seal = hoarder.seal(net.now); seal; seal = hoarder.seal(net.now)) net.carry(seal.packed);
  expect(net.received[1].length - before).toBeGreaterThan(40);
  for (let step = 0; step < 3; step++) net.step(talk('late'));
  expect(countOf(net, 1, 'late')).toBe(3);
});
