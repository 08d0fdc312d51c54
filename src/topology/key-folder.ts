// Reads a keys folder. A file that is missing, damaged, of an unknown version or from another cluster is
// refused by name, with what to do; no message ever holds a secret.
import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { sha256, toHex } from '../crypto/hash.js';
import {
  type ClientSecrets,
  type Cluster,
  clusterIdOf,
  type DeviceSecrets,
  type OperatorSecrets,
  type ServerSecrets,
} from './cluster.js';
import { differenceOfFacts, topologyDigestOf, topologyFacts } from './facts.js';
import { InputError, quote } from './input-error.js';
import {
  CLUSTER_FILE,
  checksumOf,
  damagedField,
  formatCluster,
  isRecord,
  KEY_FORMAT_VERSION,
  secretsFileName,
} from './key-format.js';
import { commonNameOf, describeParty, type Party } from './party.js';
import { decodeText, readBoundedFile } from './text-file.js';
import { deviceKind, MAX_APP_BYTES, type Topology } from './topology.js';

export type { ClientSecrets, Cluster, DeviceSecrets, OperatorSecrets, ServerSecrets };

const MAX_CLUSTER_FILE_BYTES = 4 * 1024 * 1024;
const MAX_SECRETS_FILE_BYTES = 64 * 1024;
const MAX_NAMES_SHOWN = 16;
const COPY_AGAIN = 'Copy it again from the folder that the keys were dealt into.';

/** Whether a dealing has finished in this folder: `cluster.json` is the last file to appear. */
export function hasKeys(keysDir: string): boolean {
  return existsSync(join(keysDir, CLUSTER_FILE));
}

export function readCluster(keysDir: string): Cluster {
  const advice =
    'Give the folder of the cluster\'s keys, or deal some with "redoubt keygen TOPOLOGY --keys DIR".';
  return readClusterFile(join(keysDir, CLUSTER_FILE), advice);
}

export function readClusterFile(
  path: string,
  advice = `Give the path of the cluster's ${CLUSTER_FILE}.`,
): Cluster {
  const content = readKeyFile(path, MAX_CLUSTER_FILE_BYTES, advice);
  const field = damagedField(content);
  if (field) throw damaged(path, `its field ${field} is missing or wrong`);
  const { topology, keys, ca } = content as unknown as Cluster;
  const clusterId = clusterIdOf(keys, ca);
  if (toHex(clusterId) !== content.clusterId) throw damaged(path, 'its public keys do not match its id');
  return { topology, clusterId, topologyDigest: topologyDigestOf(topology), keys, ca };
}

export function readServerSecrets(keysDir: string, cluster: Cluster, id: string): ServerSecrets {
  const ids = cluster.topology.servers.map((server) => server.id);
  const index = indexOfName(cluster, 'server', ids, id);
  return { ...readSecrets<ServerSecrets>(keysDir, cluster, { role: 'server', index }), index };
}

export function readClientSecrets(keysDir: string, cluster: Cluster, name: string): ClientSecrets {
  const names = cluster.topology.clients.map((client) => client.name);
  const index = indexOfName(cluster, 'client', names, name);
  return { ...readSecrets<ClientSecrets>(keysDir, cluster, { role: 'client', index }), index };
}

export function readOperatorSecrets(keysDir: string, cluster: Cluster): OperatorSecrets {
  return readSecrets<OperatorSecrets>(keysDir, cluster, { role: 'operator' });
}

export function readDeviceSecrets(keysDir: string, cluster: Cluster, siteName: string): DeviceSecrets {
  const { topology } = cluster;
  if (!deviceKind(topology)) {
    throw new InputError(`Cluster ${topology.name} has no hubs or forwarders. Run its servers alone.`);
  }
  const names = topology.sites.map((site) => site.name);
  const site = indexOfName(cluster, 'site', names, siteName);
  return { ...readSecrets<DeviceSecrets>(keysDir, cluster, { role: 'device', site }), site };
}

/** The user's state machine, checked against the digest that was dealt; undefined if there is none. */
export function readApp(keysDir: string, cluster: Cluster): { path: string; source: Buffer } | undefined {
  const { app, appDigest } = cluster.topology;
  if (app === undefined) return undefined;
  const path = resolve(keysDir, app);
  const source = readBoundedFile(path, MAX_APP_BYTES, COPY_AGAIN);
  if (toHex(sha256(source)) === appDigest) return { path, source };
  throw new InputError(`${path} is not the module that these keys were dealt with. ${COPY_AGAIN}`);
}

/** Why these keys do not serve this topology; undefined if they do. */
export function topologyDifference(cluster: Cluster, topology: Topology): string | undefined {
  const places: [string, string] = ['in the topology', 'in the keys'];
  return differenceOfFacts(topologyFacts(topology), topologyFacts(cluster.topology), places);
}

/**
 * Brings the settings in `cluster.json` (whatever is not among its facts) up to date with a topology, writing
 * only if they changed. Refuses, naming the difference, if the keys were dealt for another topology.
 */
export function updateSettings(keysDir: string, topology: Topology): Cluster {
  const cluster = readCluster(keysDir);
  const difference = topologyDifference(cluster, topology);
  if (difference) {
    throw new InputError(
      `The keys in ${keysDir} were dealt for another topology: ${difference}. ` +
        'Use the topology that they were dealt for, or start a new cluster with new --keys and --data folders.',
    );
  }
  const { sites, servers, emulate, monitoring } = topology;
  const updated = { ...cluster, topology: { ...cluster.topology, sites, servers, emulate, monitoring } };
  const content = formatCluster(updated);
  if (content === formatCluster(cluster)) return cluster;
  const draft = join(keysDir, `.${CLUSTER_FILE}.${process.pid}`);
  try {
    writeFileSync(draft, content, { flush: true });
    renameSync(draft, join(keysDir, CLUSTER_FILE));
  } finally {
    rmSync(draft, { force: true });
  }
  return updated;
}

function indexOfName(cluster: Cluster, kind: string, names: readonly string[], name: string): number {
  const index = names.indexOf(name);
  if (index >= 0) return index;
  const shown = names.slice(0, MAX_NAMES_SHOWN).join(', ') + (names.length > MAX_NAMES_SHOWN ? ', ...' : '');
  throw new InputError(
    `Cluster ${cluster.topology.name} has no ${kind} ${quote(name)}. Its ${kind}s are ${shown}.`,
  );
}

function readSecrets<Secrets>(keysDir: string, cluster: Cluster, party: Party): Secrets {
  const path = join(keysDir, secretsFileName(party, cluster.topology));
  const owner = describeParty(party, cluster.topology);
  const content = readKeyFile(
    path,
    MAX_SECRETS_FILE_BYTES,
    `It should hold the secrets of ${owner}. ${COPY_AGAIN}`,
  );
  if (content.secrets === undefined || checksumOf(content.secrets) !== content.checksum) {
    throw damaged(path, 'its secrets do not match their checksum');
  }
  if (content.clusterId !== toHex(cluster.clusterId)) {
    throw new InputError(
      `${path} belongs to another cluster: it is from another dealing (for ${quote(String(content.cluster))}) ` +
        `than the ${CLUSTER_FILE} beside it. Copy both from one dealing.`,
    );
  }
  if (content.party !== commonNameOf(party)) {
    throw new InputError(`${path} holds another party's secrets, not those of ${owner}. ${COPY_AGAIN}`);
  }
  return content.secrets as Secrets;
}

function readKeyFile(path: string, maxBytes: number, advice: string): Record<string, unknown> {
  const content = parseJson(decodeText(readBoundedFile(path, maxBytes, advice)));
  if (!isRecord(content)) throw damaged(path, 'it is not a whole JSON object');
  if (!Number.isSafeInteger(content.version)) throw damaged(path, 'it has no format version');
  if (content.version !== KEY_FORMAT_VERSION) {
    throw new InputError(
      `${path} has format version ${content.version}, and this Redoubt reads only version ` +
        `${KEY_FORMAT_VERSION}. Use the release that dealt these keys, or a later one.`,
    );
  }
  return content;
}

/** The parser's own message quotes the text around the error, so it must not escape. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function damaged(path: string, cause: string): InputError {
  return new InputError(`${path} is damaged: ${cause}. ${COPY_AGAIN}`);
}
