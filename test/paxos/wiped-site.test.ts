import { expect, test } from 'vitest';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { sites } from '../support/topologies.js';

/** Of all that west seals, only its greeting arrives anywhere. */
function withWestUnheard(sizes) {
  const sim = new Simulation(sites(sizes));
  let dropped = 0;
  const hearWest = sim.filter(({ from, message }) => {
    if (
      from.site !== 'west' ||
      message.type !== 'part' ||
      message.part.site !== 2 ||
      message.part.number === 0
    )
      return undefined;
    dropped++;
    return 'drop';
  });
  sim.ready();
  sim.wait(sim.client({ site: 'east' }).put('key', 'value'));
  sim.runUntil(() => sim.server('west-1').status().executed > 0);
  expect(dropped).toBeGreaterThan(0);
  return { sim, hearWest };
}

function expectWestToRejoin(sim, hearWest) {
  sim.crash('west');
  sim.run(200);
  hearWest();
  sim.wipe('west');
  sim.settle();
  const atWest = (type) => sim.notices(type).filter(({ site, level }) => site === 'west' && level === 'wide');
  expect([atWest('amnesia').length, atWest('rejoined').length]).toEqual([4, 4]);
}

test('a site that has voted is not taken for new after a wipe, though none of its votes arrived', () => {
  const { sim, hearWest } = withWestUnheard([4, 4, 4]);
  expectWestToRejoin(sim, hearWest);
});

test('a site that is wiped while the cluster first meets does not keep it from starting', () => {
  const sim = new Simulation(sites([4, 4, 4]));
  sim.runUntil(() => sim.server('east-1').replica.machine.endpoint.greeting.firstNonces?.has(2));
  sim.wipe('west');
  sim.settle();
  expect(sim.notices('rejoined').some(({ site, level }) => site === 'west' && level === 'wide')).toBe(true);
});
