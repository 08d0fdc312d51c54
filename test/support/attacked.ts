// Runs one attack on a simulated cluster under load, and gathers what its tests look at.
import { expect } from 'vitest';
import { percentile } from '../../src/lab/load.js';
import { delayBound } from '../../src/lab/measure/delay-bound.js';
import { Simulation } from '../../src/lab/sim/simulation.js';

/** Fails unless the attack acted, no call failed, and the cluster is whole afterwards with the attack still on. */
export function attacked(topology: string, name: string, options = {}) {
  const { on, baselineMs = 800, attackMs = 1500, clients = 4, thinkMs = 60 } = options;
  const sim = new Simulation(topology).ready();
  const load = sim.load({ clients, thinkMs });
  sim.runUntil(() => load.completed >= clients);
  const warmAt = sim.now;
  sim.run(baselineMs);
  const bound = delayBound(
    sim.topology,
    sim.servers.map((server) => server.status()),
  );
  const baseline = percentile(load.latencies(warmAt), 0.5);
  const startedAt = sim.now;
  const attackers = sim.attack(name, on);
  sim.run(attackMs);
  sim.settle();
  sim.runUntil(() => load.inFlight === 0);
  const reports = sim.stopAttacks();
  expect(reports.map(({ error }) => error)).toEqual(attackers.map(() => undefined));
  expect(reports.reduce((sum, { acted }) => sum + acted, 0)).toBeGreaterThan(0);
  expect(load.failed).toBe(0);

  const views = sim.notices('view');
  /** The bound is for a leader that keeps its place, so it covers the calls made after the last one fell. */
  const latencies = load.latencies(Math.max(startedAt, ...views.map(({ at }) => at)));
  expect(latencies.length).toBeGreaterThan(3);
  return {
    sim,
    load,
    attackers,
    baseline,
    bound,
    startedAt,
    p50: percentile(latencies, 0.5),
    max: percentile(latencies, 1),
    newLeaders: [...new Set(views.map(({ leader }) => leader))],
    suspicions: sim.notices('suspected').map(({ leader, reason }) => `${leader}: ${reason}`),
    evidence: sim.notices('caught').map(({ culprit, evidence }) => `${culprit} ${evidence}`),
  };
}

export function expectWithinBound({ p50, max, bound }) {
  expect(p50).toBeLessThanOrEqual(bound.typicalMs);
  expect(max).toBeLessThanOrEqual(bound.worstMs);
}

export const some = (pattern: RegExp) => expect.arrayContaining([expect.stringMatching(pattern)]);
