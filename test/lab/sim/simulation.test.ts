import { describe, expect, test } from 'vitest';
import { SHORT_RETENTION, Simulation } from '../../../src/lab/sim/simulation.js';
import { PUBLIC_PRIMES } from '../../support/keys.js';
import { oneSite, sites } from '../../support/topologies.js';

describe('the simulator', () => {
  test.each([
    ['one site', oneSite(4)],
    ['three sites', sites([4, 4, 4])],
  ])('commits writes on %s', (_, topology) => {
    const sim = new Simulation(topology).ready();
    const client = sim.client();
    const { revision } = sim.wait(client.put('colour', 'green'));
    expect(sim.wait(client.get('colour'))).toEqual({ value: 'green', revision });
    sim.settle();
  });

  test('runs with real keys', () => {
    const sim = new Simulation(sites([4, 4, 4]), { primes: PUBLIC_PRIMES });
    expect(sim.wait(sim.client().add('visits', 2)).value).toBe('2');
  });

  test.each(['before-commit', 'mid-send'])('crashes a server %s', (point) => {
    const sim = new Simulation(oneSite(4), { retention: SHORT_RETENTION }).ready();
    const load = sim.load({ clients: 3, thinkMs: 20 });
    sim.run(200);
    const server = sim.server(sim.leader());
    server.crashAt(point);
    sim.runUntil(() => !server.running, 1000);
    const before = load.completed;
    sim.runUntil(() => load.completed > before + 20, 10_000);
    sim.settle();
  });
});
