// The costliest legal form of each thing that a peer can ask for, beside a bystander. See docs/budgets.md.
import { afterEach, describe, expect, test, vi } from 'vitest';
import { plain } from '../../src/codec/plain.js';
import { encode } from '../../src/codec/schema.js';
import { percentile } from '../../src/lab/load.js';
import { delayBound } from '../../src/lab/measure/delay-bound.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { payload, primeMessage } from '../../src/prime/messages.js';
import { LogicalMachine } from '../../src/replica/machine/logical-machine.js';
import { event, peerMessage } from '../../src/replica/messages.js';
import { transferMessage } from '../../src/transfer/messages.js';
import { sites } from '../support/topologies.js';

const MIB = 1024 * 1024;
const NONCE = 'n'.repeat(32);

afterEach(() => vi.restoreAllMocks());

function storeLargeValues(sim, bytes) {
  const client = sim.client({ timeoutMs: 60_000 });
  for (const key of ['large 1', 'large 2', 'large 3'])
    sim.wait(
      client.submit({ operation: { type: 'put', key, value: Buffer.alloc(bytes) }, options: undefined }),
    );
}

/** Runs a bystander through the flood, which must leave it within the delay bound and every queue short. */
function standBy(sim, flood, { thinkMs, forMs }) {
  const load = sim.load({ clients: 1, site: 'east', thinkMs });
  sim.runUntil(() => load.completed > 0);
  const boundNow = () =>
    delayBound(
      sim.topology,
      sim.servers.map((server) => server.status()),
    );
  sim.runUntil(boundNow);
  const bound = boundNow();
  const startedAt = sim.now;
  flood();
  sim.run(forMs);
  const latencies = load.latencies(startedAt);
  expect(latencies.length).toBeGreaterThan(1);
  expect(percentile(latencies, 0.5)).toBeLessThan(bound.typicalMs);
  expect(percentile(latencies, 1)).toBeLessThan(bound.worstMs);
  expect([load.failed, sim.notices('view')]).toEqual([0, []]);
  expect(sim.referee.peakQueues.letters).toBeLessThan(200);
}

/** What a peer sends again and again. `at` is a position that is just being reached. */
const DEMANDS = {
  'pins of ever new positions': (count, at) => [{ type: 'pin', target: at + count }],
  'whole chunks': (_, at) => [
    { type: 'pin', target: at },
    { type: 'read', position: at, from: 'Sklarge', whole: true },
  ],
  'the log, from its start': (count) => [fetchFrom(count % 2, 0)],
  'what is unfinished, while claiming to use the answers': (count) => [fetchFrom(1e6 + 100 * count, 1e6)],
  'proof of the view': () => [{ type: 'status', view: 0, executed: 0, logStart: 0, endsAnswer: false }],
  'its history': () => [{ type: 'hello', nonce: NONCE }],
  pongs: (number) => [
    {
      type: 'ping',
      number,
      view: 0,
      roundTrips: [],
      turnaround: { typicalUs: 0, worstUs: 0 },
      bound: undefined,
    },
  ],
};

function fetchFrom(executed, count) {
  const vector = [count, count, count, count];
  return {
    type: 'fetch',
    view: 0,
    installed: false,
    executed,
    eligible: vector,
    certified: vector,
    wanted: vector,
  };
}

const isTransfer = ({ type }) => type === 'pin' || type === 'read';

describe('a server that asks without pause', () => {
  function drawnBy(demand) {
    const sim = new Simulation(sites([4])).ready();
    storeLargeValues(sim, 250_000);
    const drawn = { bytes: 0, chunks: 0, asked: 0 };
    const start = (server) => {
      const at = server.status().slot + 3;
      server.every(1, () => {
        for (const message of demand(drawn.asked++, at))
          server.send(server.members[1], isTransfer(message) ? { type: 'transfer', message } : message);
      });
    };
    const flood = () => {
      sim.attack({ name: 'asker', fileName: 'asker.js', code: '', attack: { start } }, 'east-4');
      sim.filter(({ from, to, message }) => {
        if (from.id !== 'east-2' || to.id !== 'east-4') return undefined;
        drawn.bytes += encode(peerMessage, message).length;
        if (message.message?.type === 'chunk') drawn.chunks++;
        return undefined;
      });
    };
    standBy(sim, flood, { thinkMs: 20, forMs: 500 });
    expect(drawn.asked).toBeGreaterThan(200);
    return drawn;
  }

  test.each(Object.keys(DEMANDS))('for %s draws 16 MiB a second at most', (name) => {
    const { bytes, chunks } = drawnBy(DEMANDS[name]);
    expect(bytes).toBeLessThan(9 * MIB);
    if (name === 'whole chunks') expect(chunks).toBeGreaterThan(0);
  });

  test.each([true, false])('for chunks (whole: %s) has only so many read', (whole) => {
    const { chunks } = drawnBy((count, at) => [
      count === 0 ? { type: 'pin', target: at } : { type: 'read', position: at, from: 'Sklarge', whole },
    ]);
    expect(chunks).toBeGreaterThan(10);
    expect(chunks * 250_000).toBeLessThan(9 * MIB);
  });
});

describe('a server that sends the largest of each message without pause', () => {
  const seed = encode(event, { type: 'seed', seed: NONCE });
  const large = encode(payload, { events: Array(128).fill(seed), rejoins: [] });
  const part = { data: Buffer.alloc(MIB / 4), path: [NONCE, NONCE] };
  const cut = { eligible: [0, 0, 0, 0], time: 0 };
  const list = (start) => ({ reports: [0, 1, 2, 3].map((origin) => ({ origin, digest: NONCE })), start });
  const summary = (server, number) =>
    server.sign({
      type: 'summary',
      incarnation: 0,
      number,
      certified: [0, 0, 0, 1000 + number],
      clock: 0,
      due: 0,
    });
  const acks = (count) =>
    Array.from({ length: 1024 }, (_, at) => ({ origin: 3, sequence: count + at, digest: NONCE }));
  const FLOODS = {
    request: (count) => ({ type: 'request', sequence: 10 + count, payload: large }),
    acks: (count) => ({ type: 'acks', acks: acks(count) }),
    reconcile: (count) => ({ type: 'reconcile', origin: 3, sequence: 10 + count, digest: NONCE, part }),
    summary: (count, server) => summary(server, 1000 + count),
    votes: (count, server) =>
      server.sign({ type: count % 2 ? 'prepare' : 'commit', view: 0, slot: count >> 1, cut }),
    reportList: (count) => ({ type: 'reportList', view: 0, list: list(count) }),
    endorsement: (count, server) => server.sign({ type: 'endorsement', view: 0, list: list(count) }),
    rejoin: (count, server) => server.sign({ type: 'rejoin', incarnation: 1 + (count >> 4), nonce: NONCE }),
    share: (count) => ({
      type: 'share',
      seal: `${count}`.padStart(32),
      share: Buffer.alloc(256),
      isStuck: true,
      proof: undefined,
    }),
  };

  test.each(Object.keys(FLOODS))('has a bounded number of its %s kept', (name) => {
    const sim = new Simulation(sites([4])).ready();
    let sent = 0;
    const start = (server) =>
      server.every(1, () => server.send(server.members[1], FLOODS[name](sent++, server)));
    const flood = () => sim.attack({ name, fileName: 'flood.js', code: '', attack: { start } }, 'east-4');
    standBy(sim, flood, { thinkMs: 20, forMs: 300 });
    const { state } = sim.server('east-2').replica.prime;
    expect(sent).toBeGreaterThan(200);
    expect(encode(plain(), state).length).toBeLessThan(name === 'reconcile' ? 13 * MIB : MIB / 16);
    expect(state.streams[3].entries.size).toBeLessThanOrEqual(128);
    expect(state.slots.size).toBeLessThanOrEqual(96);
    expect(state.view.change.endorsements.size).toBeLessThanOrEqual(4);
    expect(state.frontier.members[3].incarnation).toBeLessThanOrEqual(1);
  });
});

describe('a compromised site that fills its seals', () => {
  const FOR_MS = 2500;

  /** Returns the bytes a second that one other site sends it. */
  function drawnBy(demand, perSeal) {
    const sim = new Simulation(sites([4, 4, 4, 4], { wideArea: 'prime', link: 'forwarder' })).ready();
    storeLargeValues(sim, 80_000);
    let letters = 0;
    let bytesBefore = 0;
    const flood = () => {
      const north = sim.servers.filter(({ site }) => site === 'north');
      for (const server of north) server.faulty = true;
      const firstSlot = Math.max(...north.map((server) => server.status().slot)) + 2;
      const at = north[0].replica.machine.participant.wide.frontier().slot + 1;
      const { execute } = LogicalMachine.prototype;
      vi.spyOn(LogicalMachine.prototype, 'execute').mockImplementation(function (block) {
        const joinsIn = this.options.site === 3 && block.slot >= firstSlot;
        for (let count = 0; joinsIn && this.endpoint.waiting < perSeal; count++) {
          for (const message of demand(block.slot * perSeal + count, at)) {
            const [type, codec] = isTransfer(message)
              ? ['transfer', transferMessage]
              : ['protocol', primeMessage];
            this.endpoint.send([0, 1, 2], { type, body: encode(codec, message) }, 'timely');
            letters++;
          }
        }
        execute.call(this, block);
        if (joinsIn) this.state.deadline = this.endpoint.nextSealAt;
      });
      bytesBefore = sim.network.wideAreaBytes('east', 'north');
    };
    standBy(sim, flood, { thinkMs: 50, forMs: FOR_MS });
    expect(letters).toBeGreaterThan(40 * perSeal);
    return ((sim.network.wideAreaBytes('east', 'north') - bytesBefore) * 1000) / FOR_MS;
  }

  test('with every kind of demand at once draws 1 MiB a second for fetches and 1 for a transfer', () => {
    const all = (count, at) =>
      Object.values(DEMANDS)
        .slice(0, 5)
        .flatMap((demand) => demand(count, at));
    expect(drawnBy(all, 120)).toBeLessThan(2.5 * MIB);
  });

  test('with reads draws 1 MiB a second at most', () => {
    const reads = (count, at) =>
      DEMANDS['whole chunks'](count, at).slice(Math.floor(count / 2) % 8 === 0 ? 0 : 1);
    const bytesPerSecond = drawnBy(reads, 2);
    expect(bytesPerSecond).toBeGreaterThan(0.4 * MIB);
    expect(bytesPerSecond).toBeLessThan(1.25 * MIB);
  });
});
