// What a site's logical machine does with the bundles that its servers have ordered.
import { describe, expect, test } from 'vitest';
import { FIRST_RULES, LATEST_RULES } from '../../src/base/rules.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { leafDigest } from '../../src/crypto/merkle.js';
import { bundle, letter, MAX_BODY_BYTES, MAX_BUNDLE_BYTES } from '../../src/links/messages.js';
import { openLetterProof } from '../../src/links/seal.js';
import { LinkEndpoint, newEndpointState } from '../../src/links/site/endpoint.js';
import { FALSE_SIGNATURE, letterTo, Sealing } from './sealing.js';

const SEALINGS = { prime: new Sealing({ wideArea: 'prime' }), paxos: new Sealing() };
const sealing = SEALINGS.prime;
const nonceOf = (text: string) => sha256(Buffer.from(text));

/** Site 1. */
class Site {
  now = 0;
  readonly delivered = [];
  readonly caught = [];
  readonly state;
  readonly endpoint: LinkEndpoint;
  private readonly sealing: Sealing;

  constructor({ wideArea = 'prime', isGreeting = false, rules = LATEST_RULES } = {}) {
    this.sealing = SEALINGS[wideArea];
    const { topology, keys } = this.sealing;
    const host = {
      rules: () => rules,
      deliver: (from, content, prove) => this.delivered.push({ from, content, prove }),
      caught: (site) => this.caught.push(site),
      rerouted() {},
    };
    this.state = newEndpointState(topology);
    if (!isGreeting) this.state.greeting.verdict = 'fresh';
    this.endpoint = new LinkEndpoint(topology, 1, keys.publicKeys(), host, this.state);
  }

  get texts(): string[] {
    return this.delivered.map(({ content }) => `${content.body}`);
  }

  hear(number: number, letters: Buffer[], options = {}): this {
    this.endpoint.receive(this.sealing.seal(number, letters, options).enough, this.now);
    return this;
  }

  /** The letters of one type in its next seal. */
  sealed(type: string) {
    const letters = this.endpoint.seal(this.now)?.letters.map(({ encoded }) => decode(letter, encoded)) ?? [];
    return letters.filter(({ content }) => content.type === type);
  }
}

describe('a bundle', () => {
  test('gives up the letters for this site that are well formed, once', () => {
    const letters = [letterTo([2], 'not ours'), Buffer.from('junk'), letterTo([1, 2], 'ours')];
    expect(new Site().hear(1, letters).hear(1, letters).texts).toEqual(['ours']);
  });

  test('is opened out of order, unless it is 512 seals late', () => {
    const site = new Site();
    for (const number of [600, 89, 88]) site.hear(number, [letterTo([1], `${number}`)]);
    expect(site.texts).toEqual(['600', '89']);
  });

  test('from a site that does not yet know its history delivers nothing', () => {
    expect(new Site().hear(0, [letterTo([1], 'early')]).texts).toEqual([]);
  });

  test('whose parts decode to nothing exposes its site', () => {
    const site = new Site();
    site.endpoint.receive(
      sealing.sealParts(
        1,
        [1, 2, 3, 4].map((length) => Buffer.alloc(length, 0xff)),
      ),
      0,
    );
    expect(site.caught).toEqual([0]);
  });

  test('is not opened from too few parts', () => {
    const site = new Site();
    for (const count of [0, 1, 2]) site.endpoint.receive(sealing.seal(1).parts.slice(0, count), 0);
    expect([site.texts, site.caught]).toEqual([['letter'], []]);
  });

  const half = letterTo([1], Buffer.alloc(MAX_BUNDLE_BYTES / 2));
  test.each([
    [
      'other letters than its seal names',
      [letterTo([1], 'letter')],
      { header: { lettersRoot: nonceOf('other') } },
    ],
    ['too many bytes', [half, half], {}],
  ])('with %s exposes its site', (_, letters, options) => {
    const site = new Site().hear(1, letters, options);
    expect([site.delivered.length, site.caught]).toEqual([0, [0]]);
  });

  test.each([
    [FIRST_RULES, 20 * 250],
    [LATEST_RULES, 17 * 250],
  ])('in a flood, under rules %i, leaves %i letters opened', (rules, opened) => {
    const site = new Site({ rules });
    const letters = Array(250).fill(letterTo([1], ''));
    for (let number = 1; number <= 20; number++) site.hear(number, letters);
    expect(site.delivered.length).toBe(opened);
  });

  test('proves to a third site who sealed a letter, and proves nothing else', () => {
    const [{ content, prove }] = new Site().hear(1, [
      letterTo([1], 'first'),
      letterTo([1], 'second'),
    ]).delivered;
    const proves = (site, claimed, proof) =>
      !!openLetterProof(sealing.keys.publicKeys(), site, claimed, proof);
    const misplaced = Buffer.from(prove());
    misplaced[misplaced.length - 35] = 9;
    expect(proves(0, content, prove())).toBe(true);
    expect(proves(2, content, prove())).toBe(false);
    expect(proves(0, { ...content, body: Buffer.from('second') }, prove())).toBe(false);
    expect([misplaced, Buffer.from('junk')].map((proof) => proves(0, content, proof))).toEqual([
      false,
      false,
    ]);
  });
});

describe('a relayed bundle', () => {
  const routes = (count: number) =>
    letterTo([1], { type: 'routes', reports: [], manifest: Array(count).fill({ to: 0b10, lane: 'timely' }) });
  const LETTERS = [letterTo([1], 'first'), letterTo([1], 'second'), routes(2)];

  /** The letter in which a relay passes on a site's seal, after any tampering. */
  function relayed({ letters = LETTERS, from = 0, omitted = -1, seal = {}, encoded = undefined } = {}) {
    const entries = letters.map((bytes, index) =>
      index === omitted ? { type: 'omitted', digest: leafDigest(bytes) } : { type: 'letter', bytes },
    );
    return letterTo([1], {
      type: 'relayed',
      seal: { ...sealing.seal(7, letters, { from }).seal, ...seal },
      bundle: encoded ?? encode(bundle, { lane: 'timely', relayTo: 0, entries }),
    });
  }

  test('is delivered once, in the name of its origin', () => {
    const site = new Site().hear(1, [relayed()], { from: 2 }).hear(1, [relayed()], { from: 3 });
    expect([site.texts, site.delivered[0].from]).toEqual([['first', 'second'], 0]);
  });

  const rival = sealing.seal(7, [letterTo([1], 'rival')]).seal;
  test.each([
    ['a false signature', relayed({ seal: { signature: FALSE_SIGNATURE } })],
    ['the seal of other letters', relayed({ seal: rival })],
    ['no valid encoding', relayed({ encoded: Buffer.from('junk') })],
    ['a letter left out', relayed({ omitted: 1 })],
    ['its manifest left out', relayed({ omitted: 2 })],
    ['a seal of our own', relayed({ from: 1 })],
    ['the name of no site', relayed({ seal: { site: 9 } })],
    ['a second relay inside', relayed({ from: 3, letters: [relayed(), routes(1)] })],
  ])('with %s delivers nothing, and does not spoil the true one', (_, carried) => {
    const site = new Site().hear(1, [carried], { from: 2 });
    expect(site.texts).toEqual([]);
    expect(site.hear(2, [relayed()], { from: 2 }).texts).toEqual(['first', 'second']);
  });

  const passedOn = (site: Site, letters: Buffer[]) =>
    site.hear(1, letters, { relayTo: [2] }).sealed('relayed');

  test('holds only the letters for its receiver', () => {
    const [{ to, content }] = passedOn(new Site(), [letterTo([1], 'ours'), letterTo([2], 'theirs')]);
    expect([to, decode(bundle, content.bundle).entries.map(({ type }) => type)]).toEqual([
      0b100,
      ['omitted', 'letter'],
    ]);
  });

  test('is not made by a site that is still greeting, nor if it would be too large', () => {
    expect(passedOn(new Site({ isGreeting: true }), [letterTo([2], 'theirs')])).toEqual([]);
    expect(passedOn(new Site(), [letterTo([2], Buffer.alloc(MAX_BODY_BYTES))])).toEqual([]);
  });

  test("is made only within its origin's ration", () => {
    const site = new Site();
    for (let number = 1; number <= 3; number++)
      site.hear(number, [letterTo([2], Buffer.alloc(600_000))], { relayTo: [2] });
    expect(site.endpoint.waiting).toBe(2);
  });
});

describe('a site with empty disks', () => {
  function greeting(wideArea = 'prime', rules = LATEST_RULES) {
    const site = new Site({ wideArea, isGreeting: true, rules });
    for (const seat of [0, 1]) site.endpoint.seed(seat, nonceOf(`seed ${seat}`), 0);
    const tell = (from: number, content = {}) => {
      const answer = {
        type: 'history',
        nonce: site.endpoint.greeting.nonce,
        attempt: 1,
        seal: undefined,
        ...content,
      };
      return site.hear(0, [letterTo([1], answer)], { from }).endpoint.greeting.verdict;
    };
    return { site, tell };
  }

  test('greets with a nonce from f+1 of its servers, and keeps to it', () => {
    const site = new Site({ isGreeting: true });
    const seed = (seat: number) => site.endpoint.seed(seat, nonceOf(`seed ${seat}`), 0);
    [0, 0].map(seed);
    expect(site.sealed('hello')).toEqual([]);
    seed(1);
    const [{ content }] = site.sealed('hello');
    [2, 3].map(seed);
    expect([site.sealed('hello'), site.endpoint.greeting.nonce]).toEqual([[], content.nonce]);
  });

  test.each([
    ['prime', [undefined, 'fresh', 'fresh']],
    ['paxos', [undefined, undefined, 'fresh']],
  ])('under %s is new only once enough others know of no history', (wideArea, verdicts) => {
    const { tell } = greeting(wideArea);
    expect([0, 2, 3].map((from) => tell(from))).toEqual(verdicts);
  });

  test('is known by a seal of its own, and numbers its next seals beyond it', () => {
    const { site, tell } = greeting();
    expect(tell(0, { seal: sealing.seal(40, undefined, { from: 1, to: 0 }).seal })).toBe('wiped');
    expect([tell(2), tell(3)]).toEqual(['wiped', 'wiped']);
    site.endpoint.send([0], { type: 'nudge' }, 'control');
    expect(site.endpoint.seal(0).packed.header.number).toBeGreaterThan(1000);
  });

  test.each([
    ['to an earlier greeting', { nonce: nonceOf('earlier') }],
    [
      'with a forged seal',
      { seal: { ...sealing.seal(40, undefined, { from: 1, to: 0 }).seal, signature: FALSE_SIGNATURE } },
    ],
    ["with another site's seal", { seal: sealing.seal(40).seal }],
    ['that it has greeted before, where sites may lie', { type: 'greetedBefore' }],
  ])('does not count an answer %s', (_, content) => {
    const { tell } = greeting();
    expect([tell(0, content), tell(2), tell(3)]).toEqual([undefined, undefined, 'fresh']);
  });

  test('under Paxos believes that it has greeted before, if that is a first answer to this greeting', () => {
    const before = { type: 'greetedBefore' };
    const { tell } = greeting('paxos');
    expect([tell(0, { ...before, nonce: nonceOf('earlier') }), tell(0), tell(0, before)]).toEqual(
      Array(3).fill(undefined),
    );
    expect(tell(2, before)).toBe('wiped');
    expect(greeting('paxos', FIRST_RULES).tell(2, before)).toBeUndefined();
  });

  const hello = (nonce: string, attempt = 1) => [
    letterTo([1], { type: 'hello', nonce: nonceOf(nonce), attempt }),
  ];

  test('is shown its highest seal, at a bounded rate', () => {
    const site = new Site();
    for (const number of [5, 9, 7]) site.hear(number, [letterTo([1], 'letter')]);
    expect(site.hear(0, hello('first')).hear(0, hello('second')).sealed('history')).toMatchObject([
      { content: { nonce: nonceOf('first'), seal: { number: 9 } } },
    ]);
  });

  test.each([
    ['paxos', LATEST_RULES, 1],
    ['paxos', FIRST_RULES, 0],
    ['prime', LATEST_RULES, 0],
  ])('under %s and rules %i is told %i times that it has greeted before', (wideArea, rules, count) => {
    const site = new Site({ wideArea, rules }).hear(0, hello('first'));
    site.now += 1000;
    expect(site.hear(0, hello('second')).sealed('greetedBefore')).toHaveLength(count);
  });

  test('under Paxos is told that it has greeted before each time that it asks, since an answer may be lost', () => {
    const site = new Site({ wideArea: 'paxos' });
    const timesTold = (nonce: string, attempt: number) => {
      site.now += 1000;
      return site.hear(0, hello(nonce, attempt)).sealed('greetedBefore').length;
    };
    expect([1, 2].map((attempt) => timesTold('first', attempt))).toEqual([0, 0]);
    expect([1, 2].map((attempt) => timesTold('second', attempt))).toEqual([1, 1]);
  });
});

test('a site with nothing to say makes no seal', () => {
  expect(new Site().endpoint.seal(0)).toBeUndefined();
});

test('a relay gets a bundle only when there is something for it to pass on', () => {
  const { endpoint, state } = new Site();
  state.routes[2].via = 3;
  const relaysOf = (site: number) => {
    endpoint.send([site], { type: 'protocol', body: Buffer.of() }, 'timely');
    return endpoint.seal(0).packed.bundles.map(({ to }) => to);
  };
  expect([relaysOf(0), relaysOf(2)]).toEqual([[0b0001], [0b0100, 0b1000]]);
  endpoint.send([3], { type: 'protocol', body: Buffer.of() }, 'timely');
  expect(decode(letter, endpoint.seal(0).letters.at(-1).encoded).content.manifest).toEqual([]);
});

test('a full lane drops letters, but never a statement', () => {
  const { endpoint } = new Site();
  const send = (type: string) => endpoint.send([0], { type, body: Buffer.of() }, 'bulk');
  for (let count = 0; count < 8200; count++) send('protocol');
  expect(endpoint.waiting).toBe(8192);
  send('statement');
  expect(endpoint.waiting).toBe(8193);
});
