// What one dealing of keys produces: a public description of the cluster, and each party's secrets.
// Keys and numbers are hex, and certificates are PEM.
import { type Digest, sha256 } from '../crypto/hash.js';
import type { Topology } from './topology.js';

export interface SitePublicKey {
  /** An ordinary RSA public key, as PEM. */
  publicKey: string;
  /** Shoup's v: a generator of the squares. */
  generator: string;
  /** Shoup's v_i, by seat: the generator raised to that server's share. */
  verifiers: string[];
}

/** Each list is in the topology's order. */
export interface ClusterKeys {
  servers: string[];
  clients: string[];
  sites: SitePublicKey[];
}

/** All that signatures need. The simulator makes one in memory. */
export interface SigningCluster {
  topology: Topology;
  clusterId: Digest;
  keys: ClusterKeys;
}

export interface Cluster extends SigningCluster {
  /** Covers `topologyFacts`, and so none of the settings that may change under the same keys. */
  topologyDigest: Digest;
  /** The certificate of the only authority that parties trust. */
  ca: string;
}

export interface TlsSecrets {
  tls: { cert: string; key: string };
}

export interface SigningSecrets {
  /** Among the topology's servers, or its clients. */
  index: number;
  /** An Ed25519 seed. */
  signingKey: string;
}

export interface ServerSigningSecrets extends SigningSecrets {
  /** This server's share of its site's RSA key. */
  share: string;
}

export type ServerSecrets = ServerSigningSecrets & TlsSecrets;
export type ClientSecrets = SigningSecrets & TlsSecrets;
export type DeviceSecrets = { site: number } & TlsSecrets;
export type OperatorSecrets = TlsSecrets;

/** A cluster is named by its public keys, so its id also shows whether they are intact. */
export function clusterIdOf(keys: ClusterKeys, ca: string): Digest {
  const sites = keys.sites.map(({ publicKey, generator, verifiers }) => [publicKey, generator, verifiers]);
  return sha256(Buffer.from(JSON.stringify(['redoubt cluster 1', ca, keys.servers, keys.clients, sites])));
}
