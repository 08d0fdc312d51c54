// `redoubt compose`, and the two hidden commands that the files it writes run in their one-shot container.
import { join } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../topology/input-error.js';
import type { Topology } from '../../topology/topology.js';
import { stopSignal } from '../exit.js';
import { TOPOLOGY_HELP } from '../options.js';
import { print, progress, table } from '../terminal.js';
import { ensureKeys } from './keygen.js';

interface Flags {
  out: string;
  keys?: string;
  lab?: boolean;
}

async function forThisMachine(topology: Topology, path: string, { out, keys, lab }: Flags): Promise<void> {
  if (keys !== undefined) {
    throw new InputError(
      `--keys is for a topology that lists real hosts. ${topology.name} runs on one machine, and deals its own.`,
    );
  }
  const { writeLocal } = await import('../../deploy/compose/compose.js');
  const { obstacles } = await import('../../deploy/compose/checks.js');
  const { checkApp } = await import('../../deploy/checks.js');
  checkApp(topology);
  writeLocal(topology, path, out, lab === true);
  print(`Wrote ${topology.name} into ${out}. Start it there with "docker compose up --build".`);
  for (const obstacle of await obstacles(topology)) progress(`Warning: ${obstacle}`);
}

async function forHosts(topology: Topology, hosts: Map<string, number[]>, flags: Flags): Promise<void> {
  const { checkBundles, writeBundles } = await import('../../deploy/compose/compose.js');
  const { bundleName } = await import('../../deploy/compose/layout.js');
  const { topologyAddresses } = await import('../../net/addresses.js');
  const { nodeName } = await import('../../net/nodes.js');
  const keysDir = flags.keys || join('keys', topology.name);
  checkBundles(hosts.keys(), keysDir, flags.out);
  await ensureKeys(topology, keysDir);
  const stale = writeBundles(hosts, keysDir, flags.out, flags.lab === true);

  const addresses = topologyAddresses(topology);
  const rows = [...hosts].flatMap(([host, nodes]) =>
    nodes.map((node) => [
      join(flags.out, bundleName(host)),
      nodeName(topology, node),
      String(addresses[node]?.port),
      String(topology.servers[node]?.metricsPort ?? '-'),
    ]),
  );
  print(table([['BUNDLE', 'NODE', 'PORT', 'METRICS'], ...rows]));
  progress('Copy each bundle to its host, and run "docker compose up --build --detach" in it.');
  progress(`${keysDir} holds every secret, those of the clients and the operator too. Keep it offline.`);
  for (const folder of stale)
    progress(`Warning: ${folder} is for no host of this topology, and may hold keys.`);
}

async function compose(path: string, flags: Flags): Promise<void> {
  const { readTopology } = await import('../../topology/parse.js');
  const { nodesByHost } = await import('../../deploy/compose/layout.js');
  const { requireWritableFolder } = await import('../../deploy/checks.js');
  if (flags.out === '') throw new InputError('Give --out the name of a folder.');
  const topology = readTopology(path);
  const hosts = nodesByHost(topology);
  requireWritableFolder(flags.out, '--out');
  try {
    await (hosts ? forHosts(topology, hosts, flags) : forThisMachine(topology, path, flags));
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new InputError(
      `Cannot write ${flags.out}: ${error.message}. Give --out a folder that you can write to.`,
    );
  }
}

async function deal(): Promise<void> {
  const { readTopology } = await import('../../topology/parse.js');
  const { CONTAINER_USER, handToAll } = await import('../../deploy/compose/dealer.js');
  const { BESIDE, DEALER_MOUNTS, DEALER_ROOT, gatewayPort, TOKEN_FILE, TOPOLOGY_FILE } = await import(
    '../../deploy/compose/layout.js'
  );
  const topology = readTopology(join(DEALER_ROOT, DEALER_MOUNTS.input, TOPOLOGY_FILE));
  await ensureKeys(topology, join(DEALER_ROOT, DEALER_MOUNTS.keys), stopSignal());
  handToAll(DEALER_ROOT, CONTAINER_USER);
  print(
    `The keys of ${topology.name} are in place. Clients' keys are in ${BESIDE.clientKeys}/, beside the Compose file.`,
  );
  print(
    `Dashboard: http://127.0.0.1:${gatewayPort(topology)}, with the token in ${BESIDE.clientKeys}/${TOKEN_FILE}.`,
  );
}

async function handOut(): Promise<void> {
  const { CONTAINER_USER, handToNodes } = await import('../../deploy/compose/dealer.js');
  const { DEALER_ROOT } = await import('../../deploy/compose/layout.js');
  print(`The keys of ${handToNodes(DEALER_ROOT, CONTAINER_USER).join(', ')} are in place.`);
}

export function register(program: Command): void {
  program
    .command('compose')
    .description('write Compose files: for one machine, or a bundle for each host that the topology lists')
    .argument('<topology>', TOPOLOGY_HELP)
    .requiredOption('--out <dir>', 'the folder to write them to')
    .option('--keys <dir>', 'for real hosts, the keys to share out, dealt if missing (default: keys/NAME)')
    .option('--lab', 'let the operator inject attacks')
    .action(compose);
  program.command('compose-deal', { hidden: true }).action(deal);
  program.command('compose-hand-out', { hidden: true }).action(handOut);
}
