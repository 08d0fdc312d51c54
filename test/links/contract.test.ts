import { describe, expect, test } from 'vitest';
import { quorumOf } from '../../src/base/quorum.js';
import { leafDigest, MerkleTree } from '../../src/crypto/merkle.js';
import { Random } from '../../src/lab/random.js';
import { codeBetween } from '../../src/links/geometry.js';
import { openLetterProof } from '../../src/links/seal.js';
import { Links } from './harness.js';

const LINKS = ['erasure', 'hub', 'hub-immediate', 'forwarder', 'blink'];
const SIZES = [
  [4, 4],
  [7, 7],
  [4, 7],
  [7, 4],
  [5, 10],
  [13, 6],
];

/** The first choice is the worst for sites of unequal size: the low seats carry the most parts. */
function faultyChoices(links: Links): Set<number>[] {
  const random = new Random(7);
  const [senders, receivers] = links.topology.sites.map(({ servers }) => servers);
  const f = (servers) => quorumOf(servers.length).faulty;
  const some = (servers) => servers.toSorted(() => random.fraction() - 0.5).slice(0, f(servers));
  const worst = [...senders.slice(0, f(senders)), ...receivers.slice(f(senders), f(senders) + f(receivers))];
  return [worst, ...[1, 2].map(() => [...some(senders), ...some(receivers)])].map((nodes) => new Set(nodes));
}

const spoil = (part) => ({ ...part, data: Buffer.from(part.data.map((byte) => byte ^ 1)) });

describe.each(LINKS)('the %s link', (link) => {
  test.each(SIZES)('delivers each letter once, with its proof, from %i servers to %i', (...sizes) => {
    const links = new Links(link, sizes);
    const texts = ['small', 'large'.repeat(40_000), ''];
    for (const text of texts) links.send(0, [1], text);
    links.send(0, [1], 'urgent', 'timely');
    links.run(10);
    expect(links.textsAt(1).sort()).toEqual([...texts, 'urgent'].sort());
    for (const { content, prove } of links.delivered[1]) {
      expect(openLetterProof(links.publicKeys, 0, content, prove())).toBeDefined();
      expect(openLetterProof(links.publicKeys, 1, content, prove())).toBeUndefined();
    }
    links.run(3000);
    expect(links.delivered[1]).toHaveLength(4);
    expect(links.caught).toEqual(new Set());
  });

  describe.each([
    ['drop everything', () => undefined],
    ['spoil what they send', spoil],
  ])('with f servers at each end that %s', (_, misbehave) => {
    test.each(SIZES)('still delivers from %i servers to %i', (...sizes) => {
      for (const faulty of faultyChoices(new Links(link, sizes))) {
        const links = new Links(link, sizes);
        links.meddle = (from, to, part) =>
          faulty.has(to) ? undefined : faulty.has(from) ? misbehave(part) : part;
        // BLink first has to find a correct pair. The others lose nothing, from the first letter on.
        for (let round = 0; link === 'blink' && round < 24; round++) {
          links.send(0, [1], 'searching');
          links.run(500);
        }
        links.delivered[1].length = 0;
        const texts = Array.from({ length: 14 }, (_, index) => `letter ${index}`);
        for (const text of texts) {
          links.send(0, [1], text);
          links.run(link === 'hub' ? 100 : 50);
        }
        expect(links.textsAt(1)).toEqual(texts);
        const faultyIds = [...faulty].map((node) => links.topology.servers[node].id);
        expect(faultyIds).toEqual(expect.arrayContaining([...links.caught]));
      }
    });
  });

  test('gives a site only the letters that are addressed to it', () => {
    const links = new Links(link, [4, 4, 7]);
    links.send(0, [1], 'for one');
    links.send(0, [1, 2], 'for both');
    links.run(100);
    expect([links.textsAt(1), links.textsAt(2)]).toEqual([['for one', 'for both'], ['for both']]);
  });

  test('abandons a relay that drops what it should pass on', () => {
    const links = new Links(link, [4, 4, 4, 4]);
    const isCut = (from, to) => [links.siteOf(from), links.siteOf(to)].sort().join() === '0,1';
    links.meddle = (from, to, part) => (isCut(from, to) ? undefined : part);
    let dropped = 0;
    links.endpoints[2].relay = (_, { relayTo }) => {
      if (relayTo !== 0) dropped++;
    };
    for (let round = 0; round < 40; round++) {
      links.send(0, [1], `letter ${round}`);
      links.run(200);
    }
    expect(dropped).toBeGreaterThan(0);
    expect(links.textsAt(1).slice(-10)).toEqual(
      Array.from({ length: 10 }, (_, index) => `letter ${30 + index}`),
    );
  });
});

describe.each(['hub', 'forwarder'])('a compromised %s', (link) => {
  test('can lose letters, but not change them', () => {
    const links = new Links(link, [4, 4]);
    links.meddle = (from, _, part) => (from === links.topology.servers.length ? spoil(part) : part);
    links.send(0, [1], 'letter');
    links.run(100);
    expect(links.textsAt(1)).toEqual([]);
  });
});

test('a forwarder sends nothing that only f servers have handed it, and the rest once', () => {
  const links = new Links('forwarder', [7, 4]);
  let crossings = 0;
  let speaking = 2;
  links.meddle = (from, to, part) => {
    crossings += Number(links.siteOf(from) === 0 && links.siteOf(to) === 1);
    return from < 7 && from >= speaking ? undefined : part;
  };
  links.send(0, [1], 'two servers');
  links.run(100);
  speaking = 7;
  links.send(0, [1], 'all servers');
  links.run(100);
  expect({ crossings, texts: links.textsAt(1) }).toEqual({ crossings: 1, texts: ['all servers'] });
});

test('a site that seals parts which are no encoding of one bundle is exposed', () => {
  const links = new Links('erasure', [4, 4]);
  links.send(0, [1], 'letter');
  const { packed } = links.endpoints[0].seal(0);
  const [bundle] = packed.bundles;
  bundle.parts[3] = Buffer.alloc(bundle.parts[3].length);
  bundle.tree = new MerkleTree(bundle.parts.map((data) => leafDigest(data)));
  packed.bundleTree = new MerkleTree([leafDigest(Buffer.from(`${bundle.to}:${bundle.tree.root}`, 'latin1'))]);
  packed.header.partsRoot = packed.bundleTree.root;
  links.transmit(0, packed);
  links.run(10);
  expect(links.textsAt(1)).toEqual([]);
  expect(links.caught).toEqual(new Set(['site 0, by central']));
});

test('sites of any two sizes have a code that needs at least one part', () => {
  for (let senders = 4; senders <= 64; senders++) {
    for (let receivers = 4; receivers <= 64; receivers++) {
      const topology = {
        link: 'erasure',
        sites: [senders, receivers].map((length) => ({ servers: { length } })),
      };
      expect(codeBetween(topology, 0, 1).needed).toBeGreaterThan(0);
    }
  }
});

test('a large part is passed on within its site as bulk, whatever its sender called it', () => {
  const links = new Links('erasure', [4, 4]);
  const classes = new Set();
  links.meddle = (from, to, part, timely) => {
    if (links.siteOf(from) === links.siteOf(to)) classes.add(timely);
    return part;
  };
  links.send(0, [1], 'large'.repeat(40_000));
  links.run(10);
  expect(classes).toEqual(new Set([false]));
});
