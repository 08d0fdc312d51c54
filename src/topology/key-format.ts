// The formats of a keys folder: `cluster.json`, which is public, and one file of secrets for each party.
// Both carry a version. Nothing here quotes a file's content, since it may be secret.

import { at } from '../base/at.js';
import { sha256, toHex } from '../crypto/hash.js';
import type { Cluster } from './cluster.js';
import { isName } from './names.js';
import { commonNameOf, describeParty, type Party } from './party.js';
import {
  APP_EXTENSIONS,
  deviceKind,
  LINK_KINDS,
  MAX_SERVERS_PER_SITE,
  MAX_SITES,
  MIN_SERVERS_PER_SITE,
  type Topology,
  WIDE_AREA_KINDS,
} from './topology.js';

export const KEY_FORMAT_VERSION = 1;
export const CLUSTER_FILE = 'cluster.json';

/** Such as `server-east-1.json`. The role comes first, so that no two parties' files share a name. */
export function secretsFileName(party: Party, topology: Topology): string {
  if (party.role === 'device') return `device-${at(topology.sites, party.site).name}.json`;
  return `${describeParty(party, topology).replace(' ', '-')}.json`;
}

export function formatCluster({ clusterId, topology, keys, ca }: Omit<Cluster, 'topologyDigest'>): string {
  return format({ version: KEY_FORMAT_VERSION, clusterId: toHex(clusterId), topology, keys, ca });
}

export function formatSecrets(
  cluster: Pick<Cluster, 'clusterId' | 'topology'>,
  party: Party,
  secrets: object,
): string {
  return format({
    version: KEY_FORMAT_VERSION,
    cluster: cluster.topology.name,
    clusterId: toHex(cluster.clusterId),
    party: commonNameOf(party),
    secrets,
    checksum: checksumOf(secrets),
  });
}

export function checksumOf(secrets: unknown): string {
  return toHex(sha256(Buffer.from(JSON.stringify(secrets ?? null))));
}

function format(content: object): string {
  return `${JSON.stringify(content, undefined, 2)}\n`;
}

// The shape of `cluster.json`. It is checked by hand, as every process reads it and must start quickly.

type Check = (value: unknown) => boolean;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const text: Check = (value) => typeof value === 'string' && value !== '';
const name: Check = (value) => typeof value === 'string' && isName(value);
const amount: Check = (value) => typeof value === 'number' && Number.isFinite(value) && value >= 0;
const whole: Check = (value) => amount(value) && Number.isInteger(value);
const port: Check = (value) => whole(value) && Number(value) <= 65_535;

function oneOf(choices: readonly unknown[]): Check {
  return (value) => choices.includes(value);
}

function optional(check: Check): Check {
  return (value) => value === undefined || check(value);
}

function list(item: Check, least = 1, most = Number.POSITIVE_INFINITY): Check {
  return (value) =>
    Array.isArray(value) && value.length >= least && value.length <= most && value.every(item);
}

function record(fields: Record<string, Check>): Check {
  return (value) => isRecord(value) && Object.entries(fields).every(([key, check]) => check(value[key]));
}

const address = record({ host: text, port });
const path = { delayMs: amount, jitterMs: amount, loss: amount, bitsPerSecond: optional(amount) };
const seats = list(whole, MIN_SERVERS_PER_SITE, MAX_SERVERS_PER_SITE);

const TOPOLOGY_SHAPE: Record<keyof Topology, Check> = {
  name,
  wideArea: oneOf(WIDE_AREA_KINDS),
  link: oneOf(LINK_KINDS),
  sites: list(record({ index: whole, name, servers: seats, device: optional(address) }), 1, MAX_SITES),
  servers: list(record({ index: whole, id: text, site: whole, seat: whole, address, metricsPort: port })),
  clients: list(record({ name, access: oneOf(['read-only', 'read-write']) })),
  monitoring: record({ variability: amount, slackMs: amount, stallMs: amount }),
  emulate: record({
    wan: optional(record(path)),
    lan: optional(record(path)),
    pairs: list(record({ ...path, sites: list(whole, 2, 2) }), 0),
  }),
  keyBits: optional(whole),
  app: optional(oneOf(APP_EXTENSIONS.map((extension) => `app${extension}`))),
  appDigest: optional(text),
};

const keysShape = record({
  servers: list(text),
  clients: list(text),
  sites: list(record({ publicKey: text, generator: text, verifiers: list(text) })),
});

/** The first field of a `cluster.json` that is missing, malformed or at odds with the rest. */
export function damagedField(content: Record<string, unknown>): string | undefined {
  const { topology, keys, ca, clusterId } = content;
  if (!text(clusterId)) return 'clusterId';
  if (!text(ca)) return 'ca';
  if (!keysShape(keys)) return 'keys';
  if (!isRecord(topology)) return 'topology';
  const [malformed] = Object.entries(TOPOLOGY_SHAPE).find(([key, check]) => !check(topology[key])) ?? [];
  const field = malformed ?? inconsistentField(content as unknown as Cluster);
  return field && `topology.${field}`;
}

function inconsistentField({ topology, keys }: Cluster): keyof Topology | undefined {
  const { sites, servers, clients } = topology;
  const sitesAgree = sites.every(
    (site, index) =>
      site.index === index &&
      site.servers.length === keys.sites[index]?.verifiers.length &&
      (site.device !== undefined || !deviceKind(topology)),
  );
  if (!sitesAgree || sites.length !== keys.sites.length) return 'sites';
  const serversAgree = servers.every(({ index, id, site, seat }, position) => {
    const home = sites[site];
    return index === position && home?.servers[seat] === index && id === `${home.name}-${seat + 1}`;
  });
  if (!serversAgree || servers.length !== keys.servers.length) return 'servers';
  if (clients.length !== keys.clients.length) return 'clients';
  return (topology.app === undefined) === (topology.appDigest === undefined) ? undefined : 'app';
}
