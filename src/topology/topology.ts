// A cluster's description, checked and with its defaults filled in. It is plain JSON data.
// A *node* is a server or a site's device (its hub or forwarder): servers are numbered across the
// whole cluster from 0, and the devices follow them, one a site.

export const MIN_SERVERS_PER_SITE = 4;
export const MAX_SERVERS_PER_SITE = 64;
export const MAX_SITES = 30;
export const DEFAULT_KEY_BITS = 2048;
export const MAX_APP_BYTES = 4 * 1024 * 1024;
export const APP_EXTENSIONS = ['.js', '.mjs', '.ts', '.mts'];

export const WIDE_AREA_KINDS = ['paxos', 'prime'] as const;
export const LINK_KINDS = ['erasure', 'hub', 'hub-immediate', 'forwarder', 'blink'] as const;

export type WideAreaKind = (typeof WIDE_AREA_KINDS)[number];
export type LinkKind = (typeof LINK_KINDS)[number];

export interface Address {
  host: string;
  port: number;
}

export interface Server {
  /** Its node number. */
  index: number;
  /** Such as `east-1`. */
  id: string;
  site: number;
  /** Its position within its site, from 0. */
  seat: number;
  /** Mutual TLS, for peers and clients. */
  address: Address;
  /** Plain HTTP, for health checks and metrics. */
  metricsPort: number;
}

export interface Site {
  index: number;
  name: string;
  /** Node numbers, by seat. */
  servers: number[];
  /** Where its hub or forwarder listens, if the link has one. */
  device?: Address;
}

export interface ClientIdentity {
  name: string;
  access: 'read-only' | 'read-write';
}

/** One direction of an emulated path. */
export interface PathShape {
  delayMs: number;
  jitterMs: number;
  /** The share of frames lost, from 0 to 1. */
  loss: number;
  bitsPerSecond?: number;
}

export interface Emulation {
  /** Its bandwidth is a whole site's uplink. */
  wan?: PathShape;
  /** Its bandwidth is one server's. */
  lan?: PathShape;
  /** Replaces `wan` between two sites, both ways. Its bandwidth is that pair's, within the uplink's. */
  pairs: (PathShape & { sites: [number, number] })[];
}

/** How much a Prime leader may take: `variability` round trips, plus an allowance. */
export interface Monitoring {
  variability: number;
  /** The allowance on its typical turnaround. */
  slackMs: number;
  /** The allowance on its worst. */
  stallMs: number;
}

export const DEFAULT_MONITORING: Monitoring = { variability: 1.5, slackMs: 10, stallMs: 150 };

export interface Topology {
  name: string;
  wideArea: WideAreaKind;
  link: LinkKind;
  sites: Site[];
  servers: Server[];
  /** Never empty: a topology that names none has one, `client`, that may write. */
  clients: ClientIdentity[];
  monitoring: Monitoring;
  emulate: Emulation;
  /** The size of each site's RSA modulus, if the topology states one. */
  keyBits?: number;
  /** The user's state machine, if any: its absolute path, or once dealt, its file's name in the keys folder. */
  app?: string;
  /** That module's SHA-256, in hex. */
  appDigest?: string;
}

export function deviceKind(topology: Topology): 'hub' | 'forwarder' | undefined {
  if (topology.sites.length === 1) return undefined;
  if (topology.link === 'hub' || topology.link === 'hub-immediate') return 'hub';
  return topology.link === 'forwarder' ? 'forwarder' : undefined;
}

export function deviceNode(topology: Topology, site: number): number {
  return topology.servers.length + site;
}

export function siteOfNode(topology: Topology, node: number): number {
  return topology.servers[node]?.site ?? node - topology.servers.length;
}
