// More receipts at once than many seals can carry, beside another key's calls, in the simulator.
import { expect, test } from 'vitest';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { put } from '../service/fixture.js';
import { highestView } from '../support/simulated.js';
import { sites } from '../support/topologies.js';

const WITH_RECEIPT = { receipt: true, idempotencyKey: '' };
const clients = ['greedy', 'modest'].map((name) => ({ name, access: 'read-write' }));

test.each([
  ['one site', [4], 20_000, 150],
  ['three sites', [4, 4, 4], 12_000, 400],
])('in %s all are sealed, and a bystander hardly waits', (_, sizes, count, extraMs) => {
  const sim = new Simulation(sites(sizes, { clients })).ready();
  const greedy = sim.client({ identity: 'greedy' });
  const modest = sim.client({ identity: 'modest', site: sim.topology.sites.at(-1).name });
  const latency = () => {
    const start = sim.now;
    expect(sim.wait(modest.submit(put('modest', '', WITH_RECEIPT))).seals).toHaveLength(1);
    return sim.now - start;
  };
  for (const client of [greedy, modest]) sim.wait(client.submit(put('warm', '')));
  const [calmMs, view] = [latency(), highestView(sim, 'wide')];

  const calls = Array.from({ length: count }, (_, index) => greedy.submit(put(`${index}`, '', WITH_RECEIPT)));
  const plain = greedy.submit(put('plain', ''));
  let worstMs = latency();
  sim.wait(plain);
  expect(calls.filter(({ outcome }) => outcome).length).toBeLessThan(count / 2);
  while (calls.some(({ outcome }) => !outcome)) worstMs = Math.max(worstMs, latency());

  expect(calls.filter(({ outcome }) => outcome.seals?.length !== 1)).toEqual([]);
  expect(worstMs).toBeLessThan(calmMs + extraMs);
  expect(highestView(sim, 'wide')).toBe(view);
});
