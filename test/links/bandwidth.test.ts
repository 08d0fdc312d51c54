import { expect, test } from 'vitest';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { sites } from '../support/topologies.js';

const VALUE_BYTES = 100_000;
const WRITES = 7;

/** The thesis's table 5.1: bytes on the wide area for each byte of message, fault-free and under attack. */
function expectedOverhead(link: string, f: number, isAttacked: boolean): number {
  if (link === 'erasure') return (3 * f + 1) / (f + 1);
  return link === 'hub-immediate' || (link === 'hub' && isAttacked) ? (3 * f + 1) / (2 * f + 1) : 1;
}

const CASES = ['erasure', 'hub', 'hub-immediate', 'forwarder'].flatMap((link) =>
  [1, 2].flatMap((f) => [false, true].map((isAttacked) => ({ link, f, isAttacked }))),
);

test.each(CASES)(
  '$link with f = $f, attacked: $isAttacked, costs what the thesis says',
  ({ link, f, isAttacked }) => {
    const sim = new Simulation(sites([3 * f + 1, 3 * f + 1], { link })).ready();
    const client = sim.client({ site: 'east' });
    sim.wait(client.put('key', 'small'));
    if (isAttacked) sim.attack('delay-parts', ['east-2', 'east-3'].slice(0, f).join());
    const before = sim.network.wideAreaBytes('east');
    for (let write = 0; write < WRITES; write++) sim.wait(client.put('key', `${write}`.repeat(VALUE_BYTES)));
    // Delayed parts count too.
    sim.run(390);
    const overhead = (sim.network.wideAreaBytes('east') - before) / (WRITES * VALUE_BYTES);
    console.info(`${link}, f = ${f}, ${isAttacked ? 'under attack' : 'fault-free'}: ${overhead.toFixed(2)}`);
    expect(Math.abs(overhead / expectedOverhead(link, f, isAttacked) - 1)).toBeLessThan(0.15);
  },
);
