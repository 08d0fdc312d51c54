// Runs a whole cluster on this machine, one process a node, from keys that have been dealt. Nothing
// outlives `stop`, or this process.
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { at } from '../../base/at.js';
import { allNodes, nodeName } from '../../net/nodes.js';
import { fileProblem, InputError, quote } from '../../topology/input-error.js';
import { readCluster } from '../../topology/key-folder.js';
import { deviceKind, siteOfNode, type Topology } from '../../topology/topology.js';
import { Child } from './child.js';

export interface LaunchOptions {
  keysDir: string;
  /** Each server's folder lies inside it, and every process's log under `logs`. */
  dataDir: string;
  lab?: boolean | undefined;
  metrics?: boolean | undefined;
  /** Added to each process's environment. */
  env?: NodeJS.ProcessEnv | undefined;
  /** A process that had started has ended, and not through `kill` or `stop`. */
  died?: (name: string, how: string) => void;
  /** Each line that a process logs. */
  logged?: (name: string, line: string) => void;
}

export class Launcher {
  readonly topology: Topology;
  /** Servers' ids, then any devices' names, such as `east-hub`. */
  readonly names: string[];
  private readonly children = new Map<string, Child>();
  private isStopped = false;
  /** Even a process that is paused, and so cannot notice the launcher's end, must not outlive it. */
  private readonly killAll = (): void => {
    for (const child of this.children.values()) child.signal('SIGKILL');
  };

  /** Starts nothing yet. */
  constructor(private readonly options: LaunchOptions) {
    const { topology } = readCluster(options.keysDir);
    this.topology = topology;
    this.names = allNodes(topology).map((node) => nodeName(topology, node));
    try {
      mkdirSync(join(options.dataDir, 'logs'), { recursive: true });
    } catch (error) {
      const cause = fileProblem(error);
      throw new InputError(
        `Cannot write to ${options.dataDir}: ${cause}. Give --data a folder that you can write to.`,
      );
    }
    process.on('exit', this.killAll);
  }

  /** The names of the processes that are running. */
  get running(): string[] {
    return this.names.filter((name) => this.pid(name) !== undefined);
  }

  pid(name: string): number | undefined {
    return this.children.get(name)?.pid;
  }

  logPath(name: string): string {
    return join(this.options.dataDir, 'logs', `${name}.log`);
  }

  /** Starts those of them that are not running, and resolves once their ports are open. */
  async start(...names: string[]): Promise<void> {
    const idle = names.filter((name) => this.pid(name) === undefined);
    await Promise.all(idle.map((name) => this.spawn(name)));
  }

  /** Kills them all in the same instant, with SIGKILL, and resolves once they are gone. */
  async kill(...names: string[]): Promise<void> {
    for (const name of names) this.nodeOf(name);
    await Promise.all(names.map((name) => this.children.get(name)?.stop('SIGKILL')));
  }

  async restart(...names: string[]): Promise<void> {
    await this.kill(...names);
    await this.start(...names);
  }

  /** Sends any other signal: SIGSTOP and SIGCONT, say. */
  signal(name: string, signal: NodeJS.Signals): void {
    this.nodeOf(name);
    this.children.get(name)?.signal(signal);
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    await Promise.all([...this.children.values()].map((child) => child.stop('SIGTERM')));
    process.off('exit', this.killAll);
  }

  private nodeOf(name: string): number {
    const node = this.names.indexOf(name);
    if (node < 0) throw new InputError(`There is no ${quote(name)}. Use one of ${this.names.join(', ')}.`);
    return node;
  }

  private argumentsFor(name: string): string[] {
    const { topology, options } = this;
    const node = this.nodeOf(name);
    const keys = ['--keys', resolve(options.keysDir)];
    const kind = deviceKind(topology);
    if (kind && node >= topology.servers.length) {
      return [kind, at(topology.sites, siteOfNode(topology, node)).name, ...keys];
    }
    const switches = [...(options.lab ? ['--lab'] : []), ...(options.metrics ? ['--metrics'] : [])];
    return ['server', name, ...keys, '--data', resolve(options.dataDir), ...switches];
  }

  private async spawn(name: string): Promise<void> {
    if (this.isStopped) throw new Error(`Cannot start ${name}: the cluster has been stopped`);
    const { env, died, logged } = this.options;
    const child = new Child({
      name,
      args: this.argumentsFor(name),
      env: { ...process.env, ...env },
      logPath: this.logPath(name),
      line: (line) => logged?.(name, line),
    });
    this.children.set(name, child);
    await child.listening;
    void child.exited.then((how) => {
      if (!child.wasStopped) died?.(name, how);
    });
  }
}

/** Starts every process, and resolves once their ports are open. If one cannot start, none is left running. */
export async function launch(options: LaunchOptions): Promise<Launcher> {
  const launcher = new Launcher(options);
  try {
    await launcher.start(...launcher.names);
    return launcher;
  } catch (error) {
    await launcher.stop();
    throw error;
  }
}
