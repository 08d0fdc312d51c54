// A Redoubt cluster of real processes with the shipped defaults, and what the system says about them.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { at } from '#redoubt/base/at.js';
import { connect } from '#redoubt/client/index.js';
import { deal } from '#redoubt/deploy/dealer/dealer.js';
import type { Launcher } from '#redoubt/deploy/launcher/launcher.js';
import { withScratchCluster } from '#redoubt/lab/measure/scratch-cluster.js';
import { type ClusterStatus, clusterStatus } from '#redoubt/server/cluster-status.js';
import { ControlClient } from '#redoubt/server/control-client.js';
import { readTopology } from '#redoubt/topology/parse.js';
import { keyOf, measure, VALUE, type Writer } from './load.js';

const CALL_TIMEOUT_MS = 60_000;
const RETURN_LIMIT_MS = 300_000;
const WARM_UP_MS_PER_SERVER = 2500;
const POLL_MS = 25;
const CLOCK_TICKS_PER_SECOND = 100;

export class Redoubt {
  private readonly control: ControlClient;

  constructor(
    private readonly keysDir: string,
    readonly dataDir: string,
    readonly launcher: Launcher,
  ) {
    this.control = new ControlClient(keysDir);
  }

  /** Clients with open sessions, spread over the sites unless one is named. */
  async connect(count: number, site?: string): Promise<Writer[]> {
    const { sites } = this.launcher.topology;
    const open = async (index: number): Promise<Writer> => {
      const home = site ?? at(sites, index % sites.length).name;
      const client = await connect({ keys: this.keysDir, site: home, timeoutMs: CALL_TIMEOUT_MS });
      await client.put(keyOf(0), VALUE);
      return client;
    };
    return Promise.all(Array.from({ length: count }, (_, index) => open(index)));
  }

  /** Loads the servers until V8 has compiled their hot paths, which etcd has no need of. */
  async warmUp(): Promise<void> {
    const durationMs = WARM_UP_MS_PER_SERVER * this.launcher.topology.servers.length;
    await using(this.connect(8), (clients) => measure(clients, durationMs, { depth: 25 }));
  }

  async status(): Promise<ClusterStatus> {
    return clusterStatus(this.launcher.topology, await this.control.survey());
  }

  /** Waits until every server is up, and has executed all that any had when the wait began. */
  async allUp(): Promise<void> {
    const goal = Math.max(...(await this.status()).servers.map(({ executed }) => executed ?? 0));
    const giveUpAt = performance.now() + RETURN_LIMIT_MS;
    while (!(await this.status()).servers.every(({ up, executed }) => up && (executed ?? 0) >= goal)) {
      if (performance.now() > giveUpAt) throw new Error('A server did not come back');
      await sleep(POLL_MS);
    }
  }

  async leader(): Promise<string> {
    const { leaderSite, servers } = await this.status();
    const leader = servers.find((server) => server.leader && server.site === leaderSite);
    if (!leader) throw new Error('The cluster has no leader');
    return leader.id;
  }

  /** Processor time used so far by all the running processes. Linux only, as is `memoryMb`. */
  cpuSeconds(): number {
    let ticks = 0;
    for (const name of this.launcher.running) {
      const fields = this.proc(name, 'stat').split(') ').at(-1)?.split(' ') ?? [];
      ticks += Number(fields[11]) + Number(fields[12]);
    }
    return ticks / CLOCK_TICKS_PER_SECOND;
  }

  /** Resident memory, without the pages of mapped files. */
  memoryMb(name: string): number {
    return Number(this.proc(name, 'status').match(/RssAnon:\s+(\d+)/)?.[1]) / 1000;
  }

  /** Summed over all the servers, which must have been started with `metrics`. */
  async checkpoints(): Promise<{ count: number; ms: number }> {
    const total = { count: 0, ms: 0 };
    for (const { address, metricsPort } of this.launcher.topology.servers) {
      const text = await (await fetch(`http://${address.host}:${metricsPort}/metrics`)).text();
      total.count += Number(text.match(/^redoubt_notices_total.*"checkpoint".* (\S+)$/m)?.[1] ?? 0);
      total.ms += 1000 * Number(text.match(/^redoubt_checkpoint_seconds_total.* (\S+)$/m)?.[1]);
    }
    return total;
  }

  close(): void {
    this.control.close();
  }

  private proc(name: string, file: string): string {
    return readFileSync(`/proc/${this.launcher.pid(name)}/${file}`, 'utf8');
  }
}

export function withRedoubt<T>(
  topologyFile: string,
  use: (cluster: Redoubt) => Promise<T>,
  metrics = false,
): Promise<T> {
  const options = {
    deal,
    lab: false,
    metrics,
    progress: (): void => {},
    signal: new AbortController().signal,
  };
  return withScratchCluster(readTopology(topologyFile), options, async (keysDir, launcher, dataDir) => {
    const cluster = new Redoubt(keysDir, dataDir, launcher);
    try {
      return await use(cluster);
    } finally {
      cluster.close();
    }
  });
}

export async function using<T>(
  connecting: Promise<Writer[]>,
  use: (writers: Writer[]) => Promise<T>,
): Promise<T> {
  const writers = await connecting;
  try {
    return await use(writers);
  } finally {
    await Promise.all(writers.map((writer) => writer.close()));
  }
}
