// A cluster of real processes for a test, on free ports and in a scratch folder. It runs dist/, so build first.
//
//   const cluster = await launchCluster({ sites: 3, link: 'hub' }, { lab: true });
//   onTestFinished(() => cluster.stop());
import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { connect } from '../../src/client/index.js';
import { firstWrite } from '../../src/deploy/launcher/checks.js';
import { COMMAND_PATH } from '../../src/deploy/launcher/child.js';
import { Launcher, type LaunchOptions } from '../../src/deploy/launcher/launcher.js';
import { clusterStatus } from '../../src/server/cluster-status.js';
import { ControlClient } from '../../src/server/control-client.js';
import { type Dealt, dealCluster, type TestTopology } from './dealt.js';
import { until } from './scratch.js';

const CALL_TIMEOUT_MS = 90_000;

type Options = Pick<LaunchOptions, 'lab' | 'metrics' | 'env'>;

/** Runs the `redoubt` command to its end. */
export function redoubt(args: string[], options: { cwd?: string; env?: NodeJS.ProcessEnv } = {}) {
  const env = { ...process.env, REDOUBT_KEYS: undefined, ...options.env };
  return new Promise<{ status: number | null; stdout: string; stderr: string }>((resolve) => {
    const settings = { ...options, env, maxBuffer: 64 * 1024 * 1024, timeout: 2 * CALL_TIMEOUT_MS };
    const child = execFile(process.execPath, [COMMAND_PATH, ...args], settings, (_, stdout, stderr) =>
      resolve({ status: child.exitCode, stdout, stderr }),
    );
    child.stdin?.end();
  });
}

export class TestCluster {
  readonly keysDir: string;
  readonly launcher: Launcher;
  readonly control: ControlClient;
  /** Processes that ended without being told to. `stop` fails unless the test has taken them out. */
  readonly deaths: string[] = [];
  private readonly clients: { close(): Promise<void> }[] = [];

  constructor(
    readonly dealt: Dealt,
    options: Options = {},
  ) {
    const { keysDir, dataDir } = dealt;
    this.keysDir = keysDir;
    const died = (name: string, how: string) =>
      this.deaths.push(`${name}: ${how}\n${this.log(name).slice(-2000)}`);
    this.launcher = new Launcher({ keysDir, dataDir, ...options, died });
    this.control = new ControlClient(keysDir);
  }

  /** A patient client, which is closed with the cluster. */
  async connect(options = {}) {
    const client = await connect({ keys: this.keysDir, timeoutMs: CALL_TIMEOUT_MS, ...options });
    this.clients.push(client);
    return client;
  }

  /** Runs a command against this cluster. */
  run(...args: string[]) {
    return redoubt(args, { cwd: this.dealt.folder, env: { REDOUBT_KEYS: this.keysDir } });
  }

  async status() {
    return clusterStatus(this.dealt.topology, await this.control.survey());
  }

  /** Waits until every running server is up and has executed as much as the rest. Fails if their digests differ. */
  async settled() {
    let last;
    const status = await until('every running server has caught up', async () => {
      last = await this.status();
      const running = last.servers.filter(({ id }) => this.launcher.pid(id));
      return running.every(({ up, executed }) => up && executed === running[0].executed) && last;
    }).catch((error) => {
      const furthest = Math.max(...last.servers.map(({ executed }) => executed));
      const behind = last.servers.filter(
        ({ id, up, executed }) => this.launcher.pid(id) && (!up || executed < furthest),
      );
      const details = behind.map(
        (server) => `${JSON.stringify(server)}\n${this.log(server.id).slice(-2000)}`,
      );
      throw new Error(`${error.message} to position ${furthest}:\n${details.join('\n')}`);
    });
    const digests = new Set(status.servers.filter(({ up }) => up).map(({ digest }) => digest));
    if (digests.size !== 1) throw new Error(`Servers disagree: ${JSON.stringify(status)}`);
    return status;
  }

  log(name: string): string {
    const path = this.launcher.logPath(name);
    return existsSync(path) ? readFileSync(path, 'utf8') : '';
  }

  async stop(): Promise<void> {
    await Promise.all(this.clients.map((client) => client.close()));
    this.control.close();
    await this.launcher.stop();
    this.dealt.remove();
    if (this.deaths.length > 0) throw new Error(`Processes died:\n${this.deaths.join('\n')}`);
  }
}

/** Keys are dealt, and nothing runs until `launcher.start`. */
export async function prepareCluster(
  topology: TestTopology = {},
  options: Options = {},
): Promise<TestCluster> {
  return new TestCluster(await dealCluster(topology), options);
}

/** Resolves once a write has committed and every server has executed it. The default is one site of four. */
export async function launchCluster(
  topology: TestTopology = {},
  options: Options = {},
): Promise<TestCluster> {
  const cluster = await prepareCluster(topology, options);
  try {
    await cluster.launcher.start(...cluster.launcher.names);
    await firstWrite(cluster.keysDir);
    await cluster.settled();
    return cluster;
  } catch (error) {
    await cluster.stop();
    throw error;
  }
}
