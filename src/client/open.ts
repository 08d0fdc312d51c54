// Makes a client from a keys folder.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { at } from '../base/at.js';
import { clientKeys } from '../crypto/real-keys.js';
import { openTransport } from '../net/tls-transport.js';
import { InputError, quote } from '../topology/input-error.js';
import { readClientSecrets, readCluster } from '../topology/key-folder.js';
import { secretsFileName } from '../topology/key-format.js';
import type { Topology } from '../topology/topology.js';
import { invalid } from './arguments.js';
import { ClusterClient } from './cluster-client.js';
import { Driver } from './driver.js';
import type { ConnectOptions } from './types.js';

const DEFAULT_TIMEOUT_MS = 10_000;

/** A folder may hold only some identities' keys. */
function defaultIdentity(keysDir: string, topology: Topology): string {
  const held = topology.clients.filter((_, index) =>
    existsSync(join(keysDir, secretsFileName({ role: 'client', index }, topology))),
  );
  return (held.find(({ access }) => access === 'read-write') ?? held[0] ?? at(topology.clients, 0)).name;
}

function siteNamed({ name: cluster, sites }: Topology, name: string | undefined): number {
  const site = name === undefined ? 0 : sites.findIndex((candidate) => candidate.name === name);
  if (site >= 0) return site;
  const names = sites.map((candidate) => candidate.name).join(', ');
  throw new InputError(`Cluster ${cluster} has no site ${quote(String(name))}. Its sites are ${names}.`);
}

/** Throws an InputError for a wrong folder, site or identity. A cluster that is down fails calls, not this. */
export async function openClient(options: ConnectOptions): Promise<ClusterClient> {
  const { keys: keysDir, timeoutMs = DEFAULT_TIMEOUT_MS } = options ?? {};
  if (typeof keysDir !== 'string') throw invalid("`keys` must be the path of the cluster's keys folder.");
  if (typeof timeoutMs !== 'number' || !(timeoutMs > 0))
    throw invalid('`timeoutMs` must be a number above 0.');
  const cluster = readCluster(keysDir);
  const { topology } = cluster;
  const site = siteNamed(topology, options.site);
  const secrets = readClientSecrets(keysDir, cluster, options.client ?? defaultIdentity(keysDir, topology));
  const keys = clientKeys(cluster, secrets);
  const nonce = randomBytes(32).toString('latin1');
  const trustOwnSite = options.trustOwnSite === true;
  const transport = openTransport(keysDir, cluster, secrets.tls);
  const driver = new Driver({ topology, keys, site, nonce, timeoutMs, trustOwnSite }, transport);
  await driver.whenDialled(timeoutMs);
  return new ClusterClient(driver, cluster, keys.client);
}
