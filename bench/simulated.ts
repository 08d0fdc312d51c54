// The papers' experiments, in the simulator: real encoded bytes on 50 ms, 10 Mbps links, and a modelled
// core for each server. As in the papers, a client has one signed update in flight and asks its own site.

import { at } from '#redoubt/base/at.js';
import { percentile } from '#redoubt/lab/load.js';
import { type CostModel, TYPICAL_COSTS } from '#redoubt/lab/sim/cpu.js';
import { Simulation } from '#redoubt/lab/sim/simulation.js';
import { codeBetween } from '#redoubt/links/geometry.js';
import { parseTopology } from '#redoubt/topology/parse.js';
import type { Topology } from '#redoubt/topology/topology.js';
import { keyOf } from './load.js';
import { type Run, rounded } from './results.js';

const LINK = { delay: '50ms', bandwidth: '10Mbps' };
const UPLINK_BYTES_PER_SECOND = 1_250_000;
/** One key has only so many sessions. */
const IDENTITIES = ['one', 'two', 'three', 'four'];

export interface SimulatedLoad {
  clients: number;
  site?: string | undefined;
  valueBytes: number;
  costs?: CostModel;
  warmUpMs: number;
  windowMs: number;
  attacks?: [name: string, on: string][];
}

export function simulateLoad(topology: Topology, load: SimulatedLoad): { perSecond: number; p50: number } {
  const { clients, valueBytes, costs = TYPICAL_COSTS, warmUpMs, windowMs, attacks = [] } = load;
  const simulation = new Simulation(topology, { costs }).ready();
  const value = '.'.repeat(valueBytes);
  let latencies: number[] = [];
  for (let index = 0; index < clients; index++) {
    const site = load.site ?? at(topology.sites, index % topology.sites.length).name;
    const identity = at(topology.clients, index % topology.clients.length).name;
    const { caller } = simulation.client({ site, identity, trustOwnSite: true, timeoutMs: 60_000 });
    const write = (): void => {
      const startedAt = simulation.now;
      caller({ type: 'put', key: keyOf(index), value }, (outcome) => {
        if (!(outcome instanceof Error)) latencies.push(simulation.now - startedAt);
        write();
      });
    };
    simulation.clock.after((index / clients) * (warmUpMs / 4), write);
  }
  for (const [name, on] of attacks) simulation.attack(name, on);
  simulation.run(warmUpMs);
  latencies = [];
  simulation.run(windowMs);
  latencies.sort((left, right) => left - right);
  return { perSecond: (1000 * latencies.length) / windowMs, p50: percentile(latencies, 0.5) };
}

function topologyOf(siteCount: number, servers: number, fields: object): Topology {
  const sites = Array.from({ length: siteCount }, (_, index) => ({
    name: `site${'abcdefg'[index]}`,
    servers,
  }));
  const clients = IDENTITIES.map((name) => ({ name, access: 'read-write' }));
  const emulate = siteCount === 1 ? { lan: LINK } : { wan: LINK };
  return parseTopology(
    JSON.stringify({ name: 'bench', basePort: 7100, sites, clients, emulate, ...fields }),
    'bench',
  );
}

/** Updates a second if the links carried nothing but values, each sent once to every other participant. */
function bandwidthLimit(topology: Topology, valueBytes: number): number {
  const isFlat = topology.sites.length === 1;
  const participants = isFlat ? topology.servers.length : topology.sites.length;
  const { count, needed } =
    isFlat || topology.link === 'hub' ? { count: 1, needed: 1 } : codeBetween(topology, 0, 1);
  const senders = !isFlat && topology.wideArea === 'paxos' ? 1 : participants;
  return (senders * UPLINK_BYTES_PER_SECOND * needed) / (valueBytes * (participants - 1) * count);
}

interface Experiment extends Pick<SimulatedLoad, 'clients' | 'valueBytes' | 'attacks'> {
  name: string;
  topology: Topology;
  published: number;
  factor: number;
}

function experiments(): Experiment[] {
  const flat = { topology: topologyOf(1, 7, {}), valueBytes: 512, factor: 1.5 };
  const overPrime = (link: string, published: number, clients: number): Experiment => ({
    name: `Prime over Prime, 7 sites of 7, ${link}`,
    topology: topologyOf(7, 7, { wideArea: 'prime', link }),
    valueBytes: 200,
    factor: 1.5,
    published,
    clients,
  });
  const attacks: Experiment['attacks'] = [
    ['leader-delay', 'sitea-1'],
    ['force-reconciliation', 'sitea-1,sitea-2'],
  ];
  return [
    { ...flat, name: 'Flat Prime, 7 servers', published: 850, clients: 800 },
    {
      ...flat,
      name: "Flat Prime, 7 servers, under the thesis's attack",
      published: 400,
      clients: 800,
      attacks,
    },
    overPrime('forwarder', 2100, 5600),
    overPrime('hub', 1600, 4200),
    overPrime('hub-immediate', 1120, 3200),
    overPrime('erasure', 620, 1800),
    {
      name: 'Paxos, 5 sites of 16, forwarder',
      topology: topologyOf(5, 16, { link: 'forwarder' }),
      valueBytes: 200,
      published: 84,
      factor: 10,
      clients: 600,
    },
  ];
}

export function papers(run: Run, only: RegExp): void {
  for (const { name, topology, published, factor, ...load } of experiments()) {
    if (!only.test(name)) continue;
    const slowness = topology.wideArea === 'prime' ? 2 : 1;
    const { perSecond, p50 } = simulateLoad(topology, {
      ...load,
      warmUpMs: 3000 * slowness,
      windowMs: 3000 * slowness,
    });
    const limit = bandwidthLimit(topology, load.valueBytes);
    run.row({
      name: `Simulated: ${name}`,
      measured: `${rounded(load.clients)} clients, p50 ${rounded(p50)} ms; published ${rounded(published)}/s; limit ${rounded(limit)}/s`,
      figure: perSecond,
      target: { atLeast: factor * published },
    });
  }
}
