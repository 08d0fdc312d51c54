import { describe, expect, test } from 'vitest';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { completeMore, FLAT, highestView, kindOf, PAXOS, PRIME, underLoad } from '../support/simulated.js';
import { sites } from '../support/topologies.js';

const VIEW_CHANGE_STEPS = [
  'newLeader',
  'newLeaderProof',
  'report',
  'echo',
  'ready',
  'reportList',
  'endorsement',
  'viewChangeProof',
  'replay',
];

describe('partitions', () => {
  test.each([...VIEW_CHANGE_STEPS, 'prepare', 'commit'])(
    'one starts and heals at the %s of a view change',
    (step) => {
      const { sim, load } = underLoad(FLAT, {}, { retention: undefined });
      // The old leader dies with a slot prepared but not committed.
      const allowCommits = sim.filter(({ message }) => (kindOf(message) === 'commit' ? 'drop' : undefined));
      sim.run(30);
      sim.crash('east-1');
      sim.runUntil(() => sim.notices('suspected').length > 0 || step === 'newLeader');
      let heal;
      sim.filter(({ message }) => {
        if (kindOf(message) !== step || heal || (message.message.statement?.view ?? 1) === 0)
          return undefined;
        heal = sim.partition('east-2', ['east-3', 'east-4']);
        return 'drop';
      });
      allowCommits();
      sim.runUntil(() => heal !== undefined);
      sim.run(700);
      heal();
      completeMore(sim, load, 10);
      sim.settle();
    },
  );

  test.each([
    ['Paxos', PAXOS, [0, 55, 110, 165]],
    ['wide-area Prime', PRIME, [30, 210, 390]],
  ])('one starts and heals at each crossing of a wide-area view change: %s', (_, topology, delays) => {
    for (const delayMs of delays) {
      const sim = new Simulation(topology).ready();
      const client = sim.client({ site: 'west', timeoutMs: 60_000 });
      sim.wait(client.add('count'));
      sim.crash('east');
      const call = client.add('count');
      sim.runUntil(() => highestView(sim, 'wide') > 0);
      sim.run(delayMs);
      const heal = sim.isolate('central');
      sim.run(1500);
      heal();
      expect(sim.wait(call).value).toBe('2');
    }
  });

  test.each(['in', 'out'])(
    'a server loses only what goes %s, and a healthy leader keeps its place',
    (direction) => {
      const { sim, load } = underLoad(FLAT);
      sim.isolate('east-3', direction);
      completeMore(sim, load, 150);
      sim.settle();
      expect(highestView(sim)).toBe(0);
    },
  );

  test.each(['in', 'out'])('a leader that loses only what goes %s is replaced', (direction) => {
    const { sim, load } = underLoad(FLAT);
    sim.isolate('east-1', direction);
    completeMore(sim, load, 30);
    expect(highestView(sim)).toBe(1);
  });

  test('a server flaps, and a healthy leader keeps its place', () => {
    const { sim } = underLoad(FLAT);
    for (let flap = 0; flap < 6; flap++) {
      const heal = sim.isolate('east-2');
      sim.run(100 + 100 * flap);
      heal();
      sim.run(150);
    }
    sim.settle();
    expect(highestView(sim)).toBe(0);
  });

  test.each(['in', 'out'])(
    'a site loses only what goes %s, then flaps, and the leading site stays',
    (direction) => {
      const { sim } = underLoad(PAXOS, { thinkMs: 300 });
      for (const downMs of [3000, 1200]) {
        const heal = sim.isolate('west', direction);
        sim.run(downMs);
        heal();
        sim.run(300);
      }
      sim.settle();
      expect(highestView(sim, 'wide')).toBe(0);
    },
  );

  test('a server that suspects the leader alone keeps executing and voting', () => {
    const { sim, load } = underLoad(FLAT);
    // Only east-3 is told that everyone is waiting.
    sim.server('east-3').wrap((replica) => {
      const receive = replica.receive.bind(replica);
      replica.receive = (from, message, now) => {
        if (kindOf(message) === 'ping') message.message.turnaround = { typicalUs: 1e9, worstUs: 1e9 };
        receive(from, message, now);
      };
      return replica;
    });
    sim.runUntil(() => sim.notices('suspected').length > 0);
    sim.crash('east-4');
    completeMore(sim, load, 50);
    expect(sim.notices('suspected').map(({ server }) => server)).toEqual(['east-3']);
    expect(highestView(sim)).toBe(0);
  });

  test('a minority of sites commits nothing', () => {
    const sim = new Simulation(PAXOS).ready();
    const client = sim.client({ site: 'east' });
    sim.wait(client.put('key', 'before'));
    sim.run(500);
    const { executed } = sim.server('east-1').status();
    sim.crash(['central', 'west']);
    const call = client.put('key', 'after');
    sim.run(8000);
    expect(call.outcome).toBeUndefined();
    expect(sim.server('east-1').status().executed).toBe(executed);
    sim.settle();
  });
});

describe('routing round a cut', () => {
  test.each([
    ['Paxos', PAXOS],
    ['wide-area Prime', PRIME],
  ])(
    'with the leading site cut from one other, its clients commit and the leader stays: %s',
    (_, topology) => {
      const sim = new Simulation(topology).ready();
      const client = sim.client({ site: 'west', trustOwnSite: true, timeoutMs: 30_000 });
      sim.wait(client.add('count'));
      const elsewhere = sim.topology.sites.map(({ name }) => name).filter((name) => name !== 'west');
      sim.partition(client.id, elsewhere);
      sim.partition(
        'east',
        sim.servers
          .filter(({ site }) => site === 'west')
          .map(({ id }) => id)
          .concat(sim.devices.filter(({ site }) => site === 'west').map(({ id }) => id)),
      );
      for (let count = 2; count <= 10; count++)
        expect(sim.wait(client.add('count')).value).toBe(String(count));
      expect(sim.notices('route')).toContainEqual(
        expect.objectContaining({ site: 'west', to: 'east', via: expect.any(String) }),
      );
      expect(highestView(sim, 'wide')).toBe(0);
    },
  );

  test('bundles go directly again once the cut heals', () => {
    const { sim } = underLoad(sites([4, 4, 4], { link: 'forwarder' }), {
      site: 'west',
      clients: 1,
      thinkMs: 200,
    });
    const viaOfEast = () =>
      sim.notices('route').findLast(({ site, to }) => site === 'east' && to === 'west')?.via;
    const heal = sim.partition('east-forwarder', 'west-forwarder');
    sim.runUntil(() => viaOfEast() === 'central');
    heal();
    sim.runUntil(() => viaOfEast() === undefined, 5000);
  });
});

describe('one lost message, and no more traffic', () => {
  const NORMAL_CASE = ['request', 'acks', 'summary', 'matrix', 'proposal', 'prepare', 'commit'];

  /** Loses the next message of a kind from each server to each other. */
  function loseOnce(sim, kind: string): Set<string> {
    const lost = new Set<string>();
    sim.filter(({ from, to, message }) => {
      const way = `${from.id} ${to.id}`;
      if (kindOf(message) !== kind || lost.has(way)) return undefined;
      lost.add(way);
      return 'drop';
    });
    return lost;
  }

  /** The client vanishes once a server has its request, so that no retry hides a stall. */
  function expectOneCallToFinish(sim, client, lost) {
    const running = sim.servers.filter((server) => server.running);
    const { executed } = running[0].status();
    client.add('count');
    sim.run(0.5);
    client.close();
    sim.runUntil(() => running.every((server) => server.status().executed === executed + 1), 15_000);
    expect(lost.size).toBeGreaterThan(0);
  }

  function started(topology, site = 'east') {
    const sim = new Simulation(topology).ready();
    const client = sim.client({ site });
    sim.wait(client.add('count'));
    sim.run(1500);
    return { sim, client };
  }

  test.each([...NORMAL_CASE, ...VIEW_CHANGE_STEPS, 'ping'])('%s', (kind) => {
    const { sim, client } = started(FLAT);
    sim.crash('east-1');
    sim.run(10);
    expectOneCallToFinish(sim, client, loseOnce(sim, kind));
  });

  test.each(['reconcile', 'fetch', 'decided'])('%s, to a server that missed the call', (kind) => {
    const { sim, client } = started(FLAT);
    const lost = loseOnce(sim, kind);
    const deafUntil = sim.now + 100;
    const isDeaf = ({ to, from }) => sim.now < deafUntil && to.id === 'east-4' && from.id !== to.id;
    sim.filter((packet) => (isDeaf(packet) ? 'drop' : undefined));
    expectOneCallToFinish(sim, client, lost);
  });

  test.each(['share', 'part'])('%s', (kind) => {
    const { sim, client } = started(PAXOS, 'west');
    expectOneCallToFinish(sim, client, loseOnce(sim, kind));
  });
});
