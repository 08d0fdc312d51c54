import { describe, expect, test } from 'vitest';
import { SHORT_RETENTION, Simulation } from '../../src/lab/sim/simulation.js';
import {
  completeMore,
  FLAT,
  finishedTransfers,
  highestView,
  PAXOS,
  PRIME,
  record,
  underLoad,
} from '../support/simulated.js';
import { oneSite } from '../support/topologies.js';

describe('power loss and restarts', () => {
  test.each([
    ['one site', FLAT, 6],
    ['Paxos', PAXOS, 2],
    ['wide-area Prime', PRIME, 1],
  ])('every server loses power under load, and unsynced writes vanish: %s', (_, topology, rounds) => {
    const { sim, load } = underLoad(topology);
    for (let round = 0; round < rounds; round++) {
      for (const server of sim.servers) server.crashAt(sim.random.pick(['before-commit', 'mid-send']));
      sim.runUntil(() => sim.servers.every(({ running }) => !running));
      sim.restart();
      completeMore(sim, load, 4);
    }
    sim.settle();
  });

  test('more than f servers of a site restart', () => {
    const { sim, load } = underLoad(FLAT);
    sim.crash(['east-1', 'east-3']);
    sim.run(500);
    const stalledAt = load.completed;
    sim.run(1000);
    expect(load.completed).toBe(stalledAt);
    sim.restart(['east-1', 'east-3']);
    completeMore(sim, load, 10);
    sim.settle();
  });

  test('a whole site restarts', () => {
    const { sim, load } = underLoad(PAXOS);
    sim.crash('east');
    sim.run(300);
    sim.restart('east');
    completeMore(sim, load, 10);
    sim.settle();
  });

  test('the leader restarts while idle, and keeps its place', () => {
    const sim = new Simulation(FLAT).ready();
    const client = sim.client();
    sim.wait(client.add('count'));
    sim.crash('east-1');
    sim.run(5000);
    sim.restart('east-1');
    sim.run(100);
    expect(sim.wait(client.add('count')).value).toBe('2');
    expect(highestView(sim)).toBe(0);
  });

  test('servers start in any order, and a late one joins without a new incarnation', () => {
    const sim = new Simulation(FLAT, { start: false, retention: SHORT_RETENTION });
    for (const id of ['east-4', 'east-2', 'east-3']) {
      sim.restart(id);
      sim.run(700);
    }
    completeMore(sim, sim.load({ clients: 2 }), 100);
    sim.settle();
    expect(sim.server('east-1').status().incarnation).toBe(0);
  });
});

describe('disks', () => {
  test('a server whose disk fails sends no vote that it could not store, and rejoins when it mends', () => {
    const { sim, load } = underLoad(FLAT);
    sim.server('east-2').diskFails = true;
    sim.run(50);
    const sent = record(sim, ({ from }) => from.id === 'east-2');
    completeMore(sim, load, 30);
    expect(sent).toEqual([]);
    sim.server('east-2').mend();
    sim.crash('east-3');
    completeMore(sim, load, 30);
    sim.settle();
  });

  test.each(['east-1', 'east-3'])('one disk is slow, and the rest keep their pace: %s', (id) => {
    const { sim, load } = underLoad(FLAT, { thinkMs: 10 });
    const healthyMs = completeMore(sim, load, 150);
    sim.server(id).syncMs = 200;
    sim.run(1000);
    expect(completeMore(sim, load, 150)).toBeLessThan(1.5 * healthyMs);
    sim.settle();
  });

  test('disks that are all slow depose nobody', () => {
    const sim = new Simulation(FLAT);
    for (const server of sim.servers) server.syncMs = 30;
    completeMore(sim, sim.ready().load({ clients: 4 }), 150);
    expect(highestView(sim)).toBe(0);
  });

  test.each([4, 7])(
    'a wiped leader of %i rejoins unaided, with f - 1 others silent, and then counts again',
    (size) => {
      const { sim, load } = underLoad(oneSite(size));
      completeMore(sim, load, 60);
      if (size === 7) sim.crash('east-7');
      sim.wipe('east-1');
      sim.runUntil(() => sim.server('east-1').status().ready);
      expect(sim.server('east-1').status().incarnation).toBe(1);
      expect(finishedTransfers(sim)).toEqual(['east-1']);
      sim.crash('east-3');
      completeMore(sim, load, 30);
      sim.settle();
    },
  );

  test('a wiped server casts no vote until its new incarnation is ordered', () => {
    const { sim, load } = underLoad(FLAT);
    sim.filter(({ message }) => (message.message?.statement?.type === 'rejoin' ? 'drop' : undefined));
    sim.wipe('east-2');
    sim.run(2000);
    expect(sim.server('east-2').status()).toMatchObject({ ready: false, phase: 'rejoining' });
    sim.crash('east-3');
    sim.run(200);
    const stalledAt = load.completed;
    sim.run(2000);
    expect(load.completed).toBe(stalledAt);
    sim.settle();
  });

  test.each([
    ['Paxos', PAXOS, 'west'],
    ['wide-area Prime', PRIME, 'north'],
  ])(
    'a site that lost every disk rejoins through the others, and then counts again: %s',
    (_, topology, other) => {
      const { sim, load } = underLoad(topology);
      sim.wipe('east');
      sim.runUntil(() => sim.server('east-1').status().ready);
      sim.run(10);
      expect(sim.notices('rejoined')).toContainEqual(
        expect.objectContaining({ site: 'east', level: 'wide' }),
      );
      sim.crash(other);
      completeMore(sim, load, 6);
      sim.settle();
    },
  );

  test('a site that lost every disk makes no majority before it has rejoined', () => {
    const sim = new Simulation(PAXOS).ready();
    sim.wait(sim.client().add('count'));
    sim.run(500);
    sim.isolate('west');
    sim.wait(sim.client().add('count'));
    sim.crash('central');
    sim.wipe('east');
    sim.network.heal();
    // Only central now knows of the second write.
    expect(() => sim.wait(sim.client({ site: 'west' }).get('count'))).toThrow(/No answer came/);
    sim.heal();
    expect(sim.wait(sim.client({ site: 'west' }).get('count')).value).toBe('2');
  });
});
