// `redoubt up`: deals keys if need be, and runs a whole cluster on this machine until Ctrl-C.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Command, Option } from 'commander';
import { rememberLaunch } from '../../deploy/last-cluster.js';
import type { Launcher } from '../../deploy/launcher/launcher.js';
import type { Topology } from '../../topology/topology.js';
import { stopSignal, whenAborted } from '../exit.js';
import { TOPOLOGY_HELP, wholeNumber } from '../options.js';
import { print, progress } from '../terminal.js';
import { openGateway } from './gateway.js';
import { ensureKeys } from './keygen.js';

export const DEFAULT_TOPOLOGY = fileURLToPath(new URL('../../../sites/three-sites.yaml', import.meta.url));

/** After the first write, how long `ready` waits for the slowest servers. */
const STRAGGLER_WAIT_MS = 10_000;

interface Flags {
  keys?: string;
  data?: string;
  lab?: boolean;
  metrics?: boolean;
  port?: number;
}

/** With no file named, keys that exist say what to run. */
async function chooseTopology(path: string | undefined, keysDir: string | undefined): Promise<Topology> {
  const { hasKeys, readCluster } = await import('../../topology/key-folder.js');
  if (path === undefined && keysDir && hasKeys(keysDir)) return readCluster(keysDir).topology;
  const { readTopology } = await import('../../topology/parse.js');
  return readTopology(path ?? DEFAULT_TOPOLOGY);
}

/** Servers' errors reach the terminal. The rest stays in their log files. */
function showError(name: string, line: string): void {
  if (line.includes('{"level":"error"')) progress(`${name}: ${/"msg":"(.*)"}$/.exec(line)?.[1] ?? line}`);
}

function remember(keysDir: string): void {
  try {
    rememberLaunch(keysDir);
  } catch {
    progress(`This folder cannot be written to, so other commands will need --keys ${keysDir}.`);
  }
}

async function serve(launcher: Launcher, keysDir: string, flags: Flags, signal: AbortSignal): Promise<void> {
  const { awaitUp, firstWrite } = await import('../../deploy/launcher/checks.js');
  const { name, servers, sites } = launcher.topology;
  remember(keysDir);
  await firstWrite(keysDir, signal);
  const late = await awaitUp(keysDir, launcher.running, STRAGGLER_WAIT_MS, signal);
  if (late.length > 0) progress(`Not up yet: ${late.join(', ')}. "redoubt status" shows why.`);

  // The cluster is worth running even where the dashboard cannot start.
  const gateway = await openGateway({ keys: keysDir, port: flags.port }).catch((error: Error) => {
    progress(`There is no dashboard: ${error.message}`);
  });
  if (gateway) print(`Dashboard: ${gateway.url}`);
  const siteNames = sites.map((site) => site.name).join(', ');
  print(`${name} is ready: ${servers.length} servers in ${siteNames}.`);
  progress('Try "redoubt put colour green" or "redoubt status" from this folder. Ctrl-C stops the cluster.');
  await whenAborted(signal);
  await gateway?.close();
}

async function up(path: string | undefined, flags: Flags, stop: AbortSignal): Promise<void> {
  const topology = await chooseTopology(path, flags.keys);
  const keysDir = flags.keys || join('keys', topology.name);
  const dataDir = flags.data || join('data', topology.name);
  const { checkLaunch } = await import('../../deploy/launcher/checks.js');
  const { launch } = await import('../../deploy/launcher/launcher.js');
  await checkLaunch(topology, keysDir, dataDir, flags);
  await ensureKeys(topology, keysDir, stop);
  stop.throwIfAborted();

  progress(`Starting ${topology.name}. Its logs are in ${join(dataDir, 'logs')}.`);
  const allDead = new AbortController();
  let launcher: Launcher | undefined;
  const died = (name: string, how: string): void => {
    if (stop.aborted) return;
    progress(`${name} has stopped: ${how}`);
    if (launcher?.running.length === 0) allDead.abort(new Error('Every process has stopped.'));
  };
  launcher = await launch({
    keysDir,
    dataDir,
    lab: flags.lab,
    metrics: flags.metrics,
    died,
    logged: showError,
  });
  try {
    await serve(launcher, keysDir, flags, AbortSignal.any([stop, allDead.signal]));
    allDead.signal.throwIfAborted();
  } finally {
    await launcher.stop();
  }
}

export function register(program: Command): void {
  program
    .command('up')
    .description('run a whole cluster on this machine, until Ctrl-C')
    .argument('[topology]', `${TOPOLOGY_HELP} (default: three-sites)`)
    .addOption(
      new Option('--keys <dir>', 'its keys, dealt if missing (default: keys/NAME)').env('REDOUBT_KEYS'),
    )
    .option('--data <dir>', 'its data and logs (default: data/NAME)')
    .option(
      '--port <n>',
      "the gateway and dashboard's port (default: 7080, or any if that is taken)",
      wholeNumber(0, 65_535),
    )
    .option('--metrics', "serve /healthz, /readyz and /metrics on each server's metrics port")
    .option('--lab', 'let the operator inject attacks')
    .action(async (path: string | undefined, flags: Flags) => {
      const stop = stopSignal();
      try {
        await up(path, flags, stop);
      } catch (error) {
        // Whatever Ctrl-C interrupted has not failed.
        if (!stop.aborted) throw error;
      }
    });
}
