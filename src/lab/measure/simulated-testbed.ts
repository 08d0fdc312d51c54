// A simulation as a testbed. Its referee goes on checking safety throughout.
import { setImmediate } from 'node:timers/promises';
import { at } from '../../base/at.js';
import type { Topology } from '../../topology/topology.js';
import { type CostModel, describeCosts } from '../sim/cpu.js';
import { Simulation } from '../sim/simulation.js';
import type { Testbed } from './testbed.js';

/** The process gets to hear a signal after each slice of virtual time. */
const SLICE_MS = 250;

export function simulatedTestbed(topology: Topology, costs: CostModel, signal?: AbortSignal): Testbed {
  const simulation = new Simulation(topology, { costs }).ready();
  return {
    topology,
    costModel: describeCosts(costs),
    timeline: simulation.clock,
    async elapse(durationMs) {
      for (let leftMs = durationMs; leftMs > 0; leftMs -= SLICE_MS) {
        simulation.run(Math.min(leftMs, SLICE_MS));
        await setImmediate(undefined, { signal });
      }
    },
    connect: async (sites, timeoutMs) =>
      sites.map((site) => simulation.client({ site: at(topology.sites, site).name, timeoutMs }).caller),
    survey: async () => ({
      statuses: simulation.servers.map((server) => server.status()),
      notices: simulation.referee.notices,
    }),
    async startAttack(script, servers) {
      simulation.attack(script, servers.map((node) => at(topology.servers, node).id).join());
    },
    stopAttacks: async () => simulation.stopAttacks(),
  };
}
