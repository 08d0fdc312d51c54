import { describe, expect, test } from 'vitest';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { sites } from '../support/topologies.js';

describe('first contact', () => {
  test('sites that first start while their forwarders are cut apart meet once that heals', () => {
    const sim = new Simulation(sites([4, 4, 4], { link: 'forwarder' }));
    const heal = sim.partition('east', 'central', 'west');
    sim.run(3000);
    expect(sim.server('east-1').status().phase).toBe('joining');
    heal();
    expect(() => sim.ready(8000)).not.toThrow();
  });

  test('a greeting whose first answers are lost is answered again', () => {
    const sim = new Simulation(sites([4, 4]));
    // The first seal of each site, its hello, gets through. The second, its answer, does not.
    const hellos = new Map<number, string>();
    let dropped = 0;
    const heal = sim.filter(({ message }) => {
      if (message.type !== 'part') return undefined;
      const { site, lettersRoot } = message.part;
      if (!hellos.has(site)) hellos.set(site, lettersRoot);
      if (hellos.get(site) === lettersRoot) return undefined;
      dropped++;
      return 'drop';
    });
    sim.run(3000);
    expect(dropped).toBeGreaterThan(0);
    heal();
    expect(() => sim.ready(8000)).not.toThrow();
  });
});
