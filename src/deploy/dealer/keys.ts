// Deals every signing key of a cluster in memory: Ed25519 for servers and clients, and threshold RSA for sites.
import { createHash } from 'node:crypto';
import { at } from '../../base/at.js';
import { SEED_BYTES, SigningKey } from '../../crypto/ed25519.js';
import type { ClientKeys, PublicKeys, ServerKeys } from '../../crypto/keyring.js';
import { clientKeys, publicKeys, serverKeys } from '../../crypto/real-keys.js';
import { type RandomBytes, splitSiteKey } from '../../crypto/threshold-split.js';
import {
  type ClusterKeys,
  clusterIdOf,
  type ServerSigningSecrets,
  type SigningSecrets,
} from '../../topology/cluster.js';
import type { Topology } from '../../topology/topology.js';

export interface SigningKeys {
  keys: ClusterKeys;
  servers: ServerSigningSecrets[];
  clients: SigningSecrets[];
}

/** `primes` are safe primes of one length, two for each site. */
export function dealSigningKeys(
  topology: Topology,
  primes: readonly bigint[],
  random: RandomBytes,
): SigningKeys {
  const needed = 2 * topology.sites.length;
  if (new Set(primes.slice(0, needed)).size < needed) {
    throw new RangeError(`${topology.sites.length} sites need ${needed} different safe primes`);
  }
  const sites = topology.sites.map(({ index, servers }) =>
    splitSiteKey([at(primes, 2 * index), at(primes, 2 * index + 1)], servers.length, random),
  );
  const servers = topology.servers.map(({ index, site, seat }) => ({
    index,
    signingKey: random(SEED_BYTES).toString('hex'),
    share: at(at(sites, site).shares, seat).toString(16),
  }));
  const clients = topology.clients.map((_, index) => ({
    index,
    signingKey: random(SEED_BYTES).toString('hex'),
  }));
  const keys = {
    servers: servers.map(publicKeyOf),
    clients: clients.map(publicKeyOf),
    sites: sites.map((site) => site.publicKey),
  };
  return { keys, servers, clients };
}

function publicKeyOf({ signingKey }: SigningSecrets): string {
  return new SigningKey(Buffer.from(signingKey, 'hex')).publicKey.toString('hex');
}

/** Each call gives a new keyring, as a restarted process would have. */
export interface MemoryKeys {
  publicKeys(): PublicKeys;
  serverKeys(server: number): ServerKeys;
  clientKeys(client: number): ClientKeys;
}

/** Real cryptography for simulations: no files, no TLS, and no secrecy, since it all follows from the arguments. */
export function dealInMemory(topology: Topology, primes: readonly bigint[], seed = ''): MemoryKeys {
  let draws = 0;
  const seeded: RandomBytes = (outputLength) =>
    createHash('shake256', { outputLength }).update(`${draws++} ${seed}`).digest();
  const { keys, servers, clients } = dealSigningKeys(topology, primes, seeded);
  const cluster = { topology, keys, clusterId: clusterIdOf(keys, '') };
  return {
    publicKeys: () => publicKeys(cluster),
    serverKeys: (server) => serverKeys(cluster, at(servers, server)),
    clientKeys: (client) => clientKeys(cluster, at(clients, client)),
  };
}
