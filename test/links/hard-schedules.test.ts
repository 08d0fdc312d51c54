import { describe, expect, test } from 'vitest';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { leafDigest } from '../../src/crypto/merkle.js';
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { bundle, type LetterContent, letter, type SealerMessage } from '../../src/links/messages.js';
import { type Waiting, waitingFor } from '../../src/links/outbox.js';
import { type Packed, type PackedBundle, pack, partOf } from '../../src/links/packing.js';
import { newPostState, Post } from '../../src/links/post.js';
import { signedBytes } from '../../src/links/seal.js';
import { Sealer } from '../../src/links/sealer.js';
import { parseTopology } from '../../src/topology/parse.js';
import { at } from '../../src/topology/quorum.js';
import { sites } from '../support/topologies.js';

const topology = parseTopology(sites([4, 4, 4, 4], { wideArea: 'prime' }), 'test.yaml');
const keys = modelledKeys(topology, 1);

/** Four sites' posts, past their greeting, joined by links that take no time. */
class Posts {
  now = 0;
  isCut = (_from: number, _to: number, _bundle: PackedBundle) => false;
  readonly received = topology.sites.map((): string[] => []);
  readonly states = topology.sites.map(() => newPostState(topology));
  readonly posts: Post[];

  constructor(layout = topology) {
    this.posts = this.states.map((state, site) => {
      state.greeting.verdict = 'fresh';
      const deliver = (_: number, content: LetterContent) => {
        if ('body' in content) at(this.received, site).push(content.body.toString('latin1', 0, 32));
      };
      return new Post(layout, site, keys.publicKeys(), { deliver, caught() {}, rerouted() {} }, state);
    });
  }

  carry(packed: Packed): void {
    const { site } = packed.header;
    const message = signedBytes(keys.publicKeys().clusterId, packed.header);
    const signers = at(topology.sites, site).servers.map((server) => keys.serverKeys(server));
    const shares = new Map(signers.map((signer, seat) => [seat, signer.signShare(message)]));
    const signature = at(signers, 0).combineShares(message, shares) ?? Buffer.of();
    packed.bundles.forEach((sealed, bundleIndex) => {
      const { pairs, parts } = sealed;
      for (const to of pairs.keys()) {
        if (this.isCut(site, to, sealed)) continue;
        const enough = [...parts.keys()].slice(0, Math.ceil(parts.length / 2));
        at(this.posts, to).receive(
          enough.map((index) => partOf(packed, signature, bundleIndex, index)),
          this.now,
        );
      }
    });
  }

  step(beforeSeal = (_site: number) => {}): void {
    this.now += 50;
    for (const [site, post] of this.posts.entries()) {
      beforeSeal(site);
      const seal = post.seal(this.now);
      if (seal) this.carry(seal.packed);
    }
  }
}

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
    const net = new Posts();
    net.isCut = (from, to) => from + to === 1;
    // Site 2, which is the first choice of relay, is compromised.
    const tamper = (site: number) => {
      if (site !== 2) return;
      const lane = at(net.states, site).outbox.lanes.timely;
      lane.letters = passesOn ? lane.letters.map(emptied) : [];
      lane.bytes = lane.letters.reduce((sum, { encoded }) => sum + encoded.length, 0);
    };
    for (let step = 0; step < 160; step++) {
      at(net.posts, 0).send([1], { type: 'protocol', body: Buffer.from(`letter ${step}`) }, 'timely');
      net.step(tamper);
    }
    expect(at(net.received, 1)).toContain('letter 159');
  });

  test('one that passes a bundle on in several disguises gets it delivered once', () => {
    const net = new Posts();
    net.isCut = (from, to) => from + to === 1;
    const multiply = (site: number) => {
      if (site !== 2) return;
      const lane = at(net.states, site).outbox.lanes.timely;
      lane.letters = lane.letters.flatMap((waiting) => {
        const { to, content } = decode(letter, waiting.encoded);
        if (content.type !== 'relayed') return [waiting];
        const disguised = encode(bundle, { ...decode(bundle, content.bundle), relayTo: 1 });
        return [waiting, waitingFor('timely', { to, content: { ...content, bundle: disguised } })];
      });
    };
    for (let step = 0; step < 60; step++) {
      at(net.posts, 0).send([1], { type: 'protocol', body: Buffer.from(`letter ${step}`) }, 'timely');
      net.step(multiply);
    }
    const received = at(net.received, 1);
    expect(received.length).toBeGreaterThan(10);
    expect(received).toEqual([...new Set(received)]);
  });

  test('a letter that is sent again through a relay arrives again', () => {
    const net = new Posts();
    net.isCut = (from, to) => from + to === 1;
    for (let step = 0; step < 80; step++) {
      at(net.posts, 0).send([1], { type: 'protocol', body: Buffer.from('again') }, 'timely');
      net.step();
    }
    expect(at(net.received, 1).length).toBeGreaterThan(40);
  });

  test("a compromised site's requests to relay do not crowd out our own letters", () => {
    const net = new Posts();
    const junk = encode(letter, { to: 0b0110, content: { type: 'protocol', body: Buffer.alloc(1_400_000) } });
    for (let number = 1; number <= 6; number++) {
      const consignment = { site: 0, lane: 'timely' as const, relayTo: 0b0110, letters: [0], pair: 0 };
      net.carry(pack(topology, 3, number, [junk], [consignment]));
    }
    at(net.posts, 0).send([1], { type: 'protocol', body: Buffer.from('ours') }, 'timely');
    net.step();
    net.step();
    expect(at(net.received, 1)).toContain('ours');
  });
});

describe('the sealer', () => {
  const faulty = keys.serverKeys(1);
  const junk = Buffer.alloc(256, 7);

  function sealerAfterBadShare() {
    const own = keys.serverKeys(0);
    const counts = { checks: 0, combinations: 0 };
    const counting: typeof own = {
      ...own,
      checkShare(...args) {
        counts.checks++;
        return own.checkShare(...args);
      },
      combineShares(...args) {
        counts.combinations++;
        return own.combineShares(...args);
      },
    };
    const sealer = new Sealer(0, 4, counting, { send() {}, isSignature: () => false, caught() {} });
    const share = (message: Buffer, value: Buffer, proof?: Buffer): SealerMessage => ({
      type: 'share',
      seal: sha256(message),
      share: value,
      isStuck: false,
      proof,
    });
    const spoil = (message: Buffer) => {
      sealer.start(0, message, 0, () => {});
      sealer.flush(0);
      sealer.receive(1, share(message, junk), 0);
      sealer.flush(0);
    };
    const message = Buffer.from('first seal');
    spoil(message);
    const send = (value: Buffer, proof: Buffer) => sealer.receive(1, share(message, value, proof), 0);
    return { counts, message, send, spoil };
  }

  test('checks one proof at most from a seat for one seal', () => {
    const { counts, send } = sealerAfterBadShare();
    for (let count = 0; count < 100; count++) send(junk, junk);
    expect(counts.checks).toBeLessThanOrEqual(1);
  });

  test('does not trust a seat again because it proves another share than the bad one', () => {
    const { counts, message, send, spoil } = sealerAfterBadShare();
    const good = faulty.signShare(message);
    send(junk, junk);
    send(good, faulty.proveShare(message, good));
    counts.combinations = 0;
    spoil(Buffer.from('second seal'));
    expect(counts.combinations).toBe(0);
  });
});

describe('links', () => {
  test('sites that first start while their forwarders are cut apart meet once that heals', () => {
    const sim = new Simulation(sites([4, 4, 4], { link: 'forwarder' }));
    const heal = sim.partition('east', 'central', 'west');
    sim.run(3000);
    heal();
    expect(() => sim.ready(8000)).not.toThrow();
  });

  test('a greeting whose first answers are lost is answered again', () => {
    const sim = new Simulation(sites([4, 4]));
    // The first seal of each site, its hello, gets through. The second, its answer, does not.
    const hellos = new Map<number, string>();
    const heal = sim.filter(({ message }) => {
      if (message.type !== 'part') return undefined;
      const { site, lettersRoot } = message.part;
      if (!hellos.has(site)) hellos.set(site, lettersRoot);
      return hellos.get(site) === lettersRoot ? undefined : 'drop';
    });
    sim.run(3000);
    heal();
    expect(() => sim.ready(8000)).not.toThrow();
  });

  test.each([
    ['all bundles', 0],
    ['only large bundles', 32 * 1024],
  ])('BLink replaces a forwarder that drops %s', (_, fromBytes) => {
    const net = new Posts({ ...topology, link: 'blink' });
    net.isCut = (from, to, { pairs, parts }) =>
      from === 0 && pairs.get(to) === 0 && at(parts, 0).length > fromBytes;
    // Like Paxos, which sends a status with each retransmission.
    for (let step = 0; step < 400; step++) {
      if (step % 16 === 0) {
        at(net.posts, 0).send([1], { type: 'protocol', body: Buffer.from(`status ${step}`) }, 'timely');
        at(net.posts, 0).send([1], { type: 'protocol', body: Buffer.alloc(40_000, 'x') }, 'bulk');
      }
      net.step();
    }
    expect(at(net.received, 1)).toContain('x'.repeat(32));
  });

  test.each(['hub', 'forwarder'])('a compromised %s gets nothing correct caught', (link) => {
    const sim = new Simulation(sites([4, 4, 4], { link })).ready();
    const east = at(sim.devices, 0);
    const central = at(sim.devices, 1);
    let forged = 0;
    sim.filter(({ from, to, message, bytes, timely }) => {
      if (from.id !== east.id || to.id !== central.id || message.type !== 'part') return undefined;
      const part = { ...message.part, data: Buffer.from('changed') };
      forged++;
      sim.clock.after(1, () => to.deliver(from.node, { ...message, part }, bytes, timely));
      return 'drop';
    });
    sim.wait(sim.client({ site: 'east' }).put('key', 'value'));
    sim.run(200);
    expect(forged).toBeGreaterThan(0);
    expect(sim.notices('caught').filter(({ culprit }) => culprit !== east.id)).toEqual([]);
  });
});
