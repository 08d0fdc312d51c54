// One site of four servers: against etcd, and with its leader killed or stuttering.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Contest, contest } from './contest.js';
import type { Etcd } from './etcd.js';
import { measure, median, type Writer } from './load.js';
import { type Redoubt, using, withRedoubt } from './redoubt.js';
import { type Run, rounded } from './results.js';

const STOPPED_MS = 400;
const RUNNING_MS = 20;

export async function oneSite(run: Run, etcd: Etcd | undefined): Promise<void> {
  await withRedoubt('sites/one-site.yaml', async (redoubt) => {
    const compare = async (clients: number, depth: number): Promise<Contest> => {
      const result = await contest(run, redoubt, etcd, clients, depth);
      run.point('Redoubt, one site', clients * depth, result.ours);
      if (etcd && result.theirs) run.point(`etcd ${etcd.version}`, clients * depth, result.theirs);
      return result;
    };
    await redoubt.warmUp();
    const pipelined = await compare(8, 125);
    const many = await compare(200, 1);
    await compare(16, 1);
    const single = await compare(1, 1);
    run.row({
      name: 'One site, 200 clients: throughput over etcd',
      measured: many.throughputs,
      figure: many.ratio('perSecond'),
      target: { atLeast: 0.5 },
    });
    run.row({
      name: 'One site, 1,000 in flight over 8 clients: throughput over etcd',
      measured: pipelined.throughputs,
      figure: pipelined.ratio('perSecond'),
      target: { atLeast: 1.5 },
    });
    run.row({
      name: 'One site, one client: p50 over etcd',
      measured: `${rounded(single.ours.p50)} ms${single.theirs ? `; etcd ${rounded(single.theirs.p50)} ms` : ''}`,
      figure: single.ratio('p50'),
      target: { atMost: 8 },
    });
    await using(redoubt.connect(1), async (client) => {
      await stutter(run, redoubt, client);
      await killLeaders(run, redoubt, client);
    });
  });
}

async function stutter(run: Run, redoubt: Redoubt, client: Writer[]): Promise<void> {
  const windowMs = 2 * run.windowMs;
  const shares: number[] = [];
  for (let round = 0; round < run.rounds; round++) {
    const steady = await measure(client, windowMs);
    const leader = await redoubt.leader();
    const during = async (ended: AbortSignal): Promise<void> => {
      while (!ended.aborted) {
        redoubt.launcher.signal(leader, 'SIGSTOP');
        await sleep(STOPPED_MS);
        redoubt.launcher.signal(leader, 'SIGCONT');
        await sleep(RUNNING_MS);
      }
    };
    shares.push((await measure(client, windowMs, { during })).perSecond / steady.perSecond);
    await redoubt.allUp();
  }
  run.row({
    name: "One site, leader stopped 400 ms in every 420: share of one client's throughput",
    measured: shares.map(rounded).join(', '),
    figure: median(shares),
    target: { atLeast: 0.9 },
  });
}

async function killLeaders(run: Run, redoubt: Redoubt, client: Writer[]): Promise<void> {
  const pauses: number[] = [];
  for (let round = 0; round < run.rounds; round++) {
    const leader = await redoubt.leader();
    const shape = { warmUpMs: run.windowMs, during: () => redoubt.launcher.kill(leader) };
    pauses.push((await measure(client, run.windowMs, shape)).longestPauseMs);
    await redoubt.launcher.start(leader);
    await redoubt.allUp();
  }
  run.row({
    name: 'One site, leader killed: longest pause, ms',
    measured: pauses.map(rounded).join(', '),
    figure: Math.max(...pauses),
    target: { atMost: 300 },
  });
}
