// The default cluster: three sites of four, 50 ms apart, under Paxos.

import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { TYPICAL_COSTS } from '#redoubt/lab/sim/cpu.js';
import { contest } from './contest.js';
import type { Etcd } from './etcd.js';
import { measure } from './load.js';
import { type Redoubt, using, withRedoubt } from './redoubt.js';
import { type Run, rounded } from './results.js';
import { simulateLoad } from './simulated.js';

const TOPOLOGY = 'sites/three-sites.yaml';
const SETTLE_MS = 6000;
const IDLE_MS = 12_000;

export async function threeSites(run: Run, etcd: Etcd | undefined): Promise<void> {
  await withRedoubt(TOPOLOGY, async (redoubt) => {
    const system = 'Redoubt, three sites';
    await redoubt.warmUp();
    const pipelined = await contest(run, redoubt, etcd, 8, 125);
    run.point(system, 1000, pipelined.ours);
    run.row({
      name: 'Three sites, 1,000 in flight: throughput over etcd on loopback',
      measured: pipelined.throughputs,
      figure: pipelined.ratio('perSecond'),
      target: { atLeast: 0.25 },
    });
    const twelve = await using(redoubt.connect(12), (clients) => measure(clients, 4 * run.windowMs));
    run.point(system, 12, twelve);

    const medians: number[] = [];
    for (const { name } of redoubt.launcher.topology.sites) {
      const window = await using(redoubt.connect(1, name), (client) => measure(client, 3 * run.windowMs));
      if (medians.push(window.p50) === 1) run.point(system, 1, window);
    }
    // The emulator never delivers early by more than a timer's tick, so a measured round trip is no shorter.
    const roundTripMs = 2 * (redoubt.launcher.topology.emulate.wan?.delayMs ?? 0);
    run.row({
      name: 'Three sites, one client at each in turn: worst p50 over the round trip',
      measured: `${medians.map(rounded).join(', ')} ms; round trip ${rounded(roundTripMs)} ms`,
      figure: Math.max(...medians) / roundTripMs,
      target: { atMost: 1.9 },
    });
    checkCostModel(run, redoubt, 1, medians.at(-1) ?? 0);
    checkCostModel(run, redoubt, 12, twelve.p50);
    await idle(run, redoubt);
    await killLeadingSite(run, redoubt);
  });
}

function checkCostModel(
  run: Run,
  { launcher: { topology } }: Redoubt,
  clients: number,
  realMs: number,
): void {
  const costs = { ...TYPICAL_COSTS, cores: availableParallelism() };
  const site = clients === 1 ? topology.sites.at(-1)?.name : undefined;
  const { p50 } = simulateLoad(topology, {
    clients,
    site,
    costs,
    valueBytes: 200,
    warmUpMs: 1000,
    windowMs: 4000,
  });
  run.row({
    name: `Cost model, three sites, ${clients} in flight: error in p50, %`,
    measured: `simulated ${rounded(p50)} ms; real ${rounded(realMs)} ms`,
    figure: 100 * (p50 / realMs - 1),
  });
}

async function idle(run: Run, redoubt: Redoubt): Promise<void> {
  await sleep(SETTLE_MS);
  const before = redoubt.cpuSeconds();
  await sleep(IDLE_MS);
  const seconds = redoubt.cpuSeconds() - before;
  run.row({
    name: 'Three sites, idle: % of one core',
    measured: `${rounded(seconds)} s of CPU in ${IDLE_MS / 1000} s`,
    figure: (100_000 * seconds) / IDLE_MS,
    target: { atMost: 25 },
  });
}

async function killLeadingSite(run: Run, redoubt: Redoubt): Promise<void> {
  const { leaderSite, servers } = await redoubt.status();
  const doomed = servers.filter(({ site }) => site === leaderSite).map(({ id }) => id);
  const survivor = servers.find(({ site }) => site !== leaderSite)?.site;
  const shape = { warmUpMs: run.windowMs, during: () => redoubt.launcher.kill(...doomed) };
  const window = await using(redoubt.connect(1, survivor), (client) =>
    measure(client, 3 * run.windowMs, shape),
  );
  run.row({
    name: 'Three sites, leading site killed: longest pause, ms',
    measured: `one client at ${survivor}`,
    figure: window.longestPauseMs,
    target: { atMost: 3000 },
  });
}
