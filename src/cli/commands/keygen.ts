// `redoubt keygen`, and the dealing with progress that `up` and `demo` share with it.
import { join } from 'node:path';
import type { Command } from 'commander';
import type { Cluster } from '../../topology/cluster.js';
import type { Topology } from '../../topology/topology.js';
import { TOPOLOGY_HELP } from '../options.js';
import { print } from '../terminal.js';

export function register(program: Command): void {
  program
    .command('keygen')
    .description("deal a cluster's keys; never overwrites")
    .argument('<topology>', TOPOLOGY_HELP)
    .option('--keys <dir>', 'the folder to write them to (default: keys/NAME)')
    .action(async (path: string, options: { keys?: string }) => {
      const { readTopology } = await import('../../topology/parse.js');
      const topology = readTopology(path);
      const keysDir = options.keys || join('keys', topology.name);
      await dealWithProgress(topology, keysDir);
      print(`Dealt keys for ${topology.name} into ${keysDir}.`);
      print("cluster.json is public. Give each party a copy of it, and only that party's own file.");
    });
}

/** Progress goes to standard error: one line that counts up on a terminal, and a line a prime elsewhere. */
export async function dealWithProgress(
  topology: Topology,
  keysDir: string,
  signal?: AbortSignal,
): Promise<void> {
  const { deal } = await import('../../deploy/dealer/dealer.js');
  const { checkApp } = await import('../../deploy/checks.js');
  checkApp(topology);
  const onProgress = (found: number, total: number): void => {
    const end = process.stderr.isTTY && found < total ? '\r' : '\n';
    process.stderr.write(`Dealing keys for ${topology.name}: found ${found} of ${total} safe primes${end}`);
  };
  await deal(topology, keysDir, { onProgress, signal });
}

/** Deals if the folder has no keys. Otherwise checks that they fit the topology, and takes its new settings. */
export async function ensureKeys(
  topology: Topology,
  keysDir: string,
  signal?: AbortSignal,
): Promise<Cluster> {
  const { hasKeys, updateSettings } = await import('../../topology/key-folder.js');
  if (!hasKeys(keysDir)) await dealWithProgress(topology, keysDir, signal);
  return updateSettings(keysDir, topology);
}
