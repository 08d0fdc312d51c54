// The work of the one-shot container: gives each node's volume the public files and that node's secrets alone.
// It only copies from the dealing, so it can be interrupted and run again, and it runs at every start.
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  lchownSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { at } from '../../base/at.js';
import { ADDRESSES_FILE } from '../../net/addresses.js';
import { allNodes, nodeName, partyOfNode } from '../../net/nodes.js';
import { InputError } from '../../topology/input-error.js';
import {
  type Cluster,
  hasKeys,
  readApp,
  readCluster,
  readDeviceSecrets,
  readServerSecrets,
} from '../../topology/key-folder.js';
import { CLUSTER_FILE, secretsFileName } from '../../topology/key-format.js';
import { partiesOf } from '../../topology/party.js';
import { siteOfNode } from '../../topology/topology.js';
import { BESIDE, containerName, DEALER_MOUNTS, TOKEN_FILE } from './layout.js';

export interface Owner {
  uid: number;
  gid: number;
}

/** The image's `node` user. */
export const CONTAINER_USER: Owner = { uid: 1000, gid: 1000 };
/** Git and npm both pass over a folder that holds this. */
export const IGNORE_ALL = { '.gitignore': '*\n' };

/** Contents by name. */
export type Files = Record<string, string | Buffer>;

function read(keysDir: string, names: readonly string[]): Files {
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(keysDir, name))]));
}

/** All that one node needs from a dealing. Throws, naming the file, if any of it is missing or damaged. */
export function filesOfNode(keysDir: string, cluster: Cluster, node: number): Files {
  const { topology } = cluster;
  const server = topology.servers[node];
  if (server) readServerSecrets(keysDir, cluster, server.id);
  else readDeviceSecrets(keysDir, cluster, at(topology.sites, siteOfNode(topology, node)).name);
  const app = server && readApp(keysDir, cluster) && topology.app;
  const secrets = secretsFileName(partyOfNode(topology, node), topology);
  return read(keysDir, [secrets, ...(app ? [app] : []), CLUSTER_FILE]);
}

/** Each file appears whole, and only its owner can read it. */
function deliver(folder: string, files: Files, { uid, gid }: Owner): void {
  chmodSync(folder, 0o700);
  lchownSync(folder, uid, gid);
  const draft = join(folder, '.draft');
  for (const [name, content] of Object.entries(files)) {
    rmSync(draft, { force: true });
    writeFileSync(draft, content, { mode: 0o600, flag: 'wx', flush: true });
    lchownSync(draft, uid, gid);
    renameSync(draft, join(folder, name));
  }
}

/** Fills every node's volume that is mounted under `root`, and returns those nodes' names. */
export function handToNodes(root: string, user: Owner, extra: Files = {}): string[] {
  const keysDir = join(root, DEALER_MOUNTS.keys);
  const cluster = readCluster(keysDir);
  const volumes = allNodes(cluster.topology)
    .map((node) => ({ node, name: nodeName(cluster.topology, node) }))
    .map(({ node, name }) => ({ node, name, folder: join(root, DEALER_MOUNTS.nodes, name) }))
    .filter(({ folder }) => existsSync(folder));
  for (const { name, folder } of volumes) {
    if (!hasKeys(folder) || readCluster(folder).clusterId === cluster.clusterId) continue;
    throw new InputError(
      `${name} holds keys from another dealing, and only they can open its data. Put that dealing back, ` +
        'or run "docker compose down --volumes" to erase the old cluster and its data.',
    );
  }
  for (const { node, folder } of volumes) {
    deliver(folder, { ...extra, ...filesOfNode(keysDir, cluster, node) }, user);
  }
  return volumes.map(({ name }) => name);
}

function gatewayToken(keysDir: string): Files {
  const files = { [TOKEN_FILE]: `${randomBytes(16).toString('hex')}\n` };
  if (!existsSync(join(keysDir, TOKEN_FILE))) deliver(keysDir, files, statSync(keysDir));
  return read(keysDir, [TOKEN_FILE]);
}

/** For a whole cluster on one machine. Containers find each other by name, and outsiders use published ports. */
export function handToAll(root: string, user: Owner): void {
  const keysDir = join(root, DEALER_MOUNTS.keys);
  const outside = join(root, DEALER_MOUNTS.outside);
  const { topology } = readCluster(keysDir);
  if (readdirSync(outside).some((name) => name.startsWith('server-'))) {
    throw new InputError(
      `${BESIDE.clientKeys}/ holds servers' keys, so it is not a mere copy. Move it away.`,
    );
  }
  const hosts = allNodes(topology).map((node) => [nodeName(topology, node), containerName(topology, node)]);
  const addresses = { [ADDRESSES_FILE]: `${JSON.stringify(Object.fromEntries(hosts), undefined, 2)}\n` };
  handToNodes(root, user, addresses);

  const callers = partiesOf(topology).filter(({ role }) => role === 'client' || role === 'operator');
  const names = [...callers.map((party) => secretsFileName(party, topology)), CLUSTER_FILE];
  const files = { ...gatewayToken(keysDir), ...read(keysDir, names) };
  deliver(join(root, DEALER_MOUNTS.clients), { ...addresses, ...files }, user);
  // Docker creates the outside folder as root. Whoever owns the Compose files should have it.
  deliver(outside, { ...IGNORE_ALL, ...files }, statSync(join(root, DEALER_MOUNTS.input)));
}
