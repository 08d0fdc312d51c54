// Where things lie in a Compose deployment: nodes on hosts, files in its folder, and mounts in its containers.
// The Compose file and the dealer's container both take their names from here.

import { at } from '../../base/at.js';
import { topologyAddresses } from '../../net/addresses.js';
import { allNodes, nodeName } from '../../net/nodes.js';
import { MAX_PORT } from '../../topology/addresses.js';
import { InputError } from '../../topology/input-error.js';
import type { Topology } from '../../topology/topology.js';

/** What lies beside a Compose file. */
export const BESIDE = {
  composeFile: 'compose.yaml',
  image: 'image',
  attacks: 'attacks',
  dealer: 'dealer',
  clientKeys: 'client-keys',
  hostKeys: 'keys',
} as const;

/** The mounts of the one-shot container, within one folder. */
export const DEALER_ROOT = '/dealer';
export const DEALER_MOUNTS = {
  /** The topology and its app. */
  input: 'input',
  /** The whole dealing, or in a bundle, that host's part of it. */
  keys: 'keys',
  /** Holds a volume for each node, by name. */
  nodes: 'nodes',
  clients: 'clients',
  /** The same for clients outside Docker. */
  outside: 'outside',
} as const;

export const TOPOLOGY_FILE = 'topology.yaml';
export const TOKEN_FILE = 'gateway-token';

const MAX_DNS_LABEL = 63;
/** Past the ports of hubs and forwarders, and within the span that `basePort` reserves. */
const GATEWAY_OFFSET = 450;

/** It is also the node's host name: unlike a service's name, it survives `docker network connect`. */
export function containerName(topology: Topology, node: number): string {
  const prefix = `redoubt-${topology.name}`;
  const name = `${prefix}-${nodeName(topology, node)}`;
  return (name.length <= MAX_DNS_LABEL ? name : `${prefix}-${node}`).toLowerCase();
}

export function serverPorts(topology: Topology): number[] {
  return topology.servers.flatMap(({ address, metricsPort }) => [address.port, metricsPort]);
}

export function gatewayPort(topology: Topology): number {
  const taken = new Set(serverPorts(topology));
  let port = Math.min(at(topology.servers, 0).address.port + GATEWAY_OFFSET, MAX_PORT);
  while (taken.has(port)) port--;
  return port;
}

/** Each host's node numbers; undefined if the whole cluster is on this machine. */
export function nodesByHost(topology: Topology): Map<string, number[]> | undefined {
  const hosts = topologyAddresses(topology).map(({ host }) => host);
  if (hosts.every((host) => host === '127.0.0.1' || host === 'localhost')) return undefined;
  const isLoopback = (host: string): boolean => /^(127(\.\d+){3}|localhost|::1)$/.test(host);
  const local = hosts.findIndex(isLoopback);
  const remote = hosts.findIndex((host) => !isLoopback(host));
  if (local >= 0 && remote >= 0) {
    throw new InputError(
      `${nodeName(topology, remote)} on ${hosts[remote]} could not reach ${nodeName(topology, local)} on ` +
        `${hosts[local]}. List real addresses for every site, or count the servers of every site.`,
    );
  }
  const byHost = new Map<string, number[]>();
  for (const node of allNodes(topology)) {
    const host = at(hosts, node);
    byHost.set(host, [...(byHost.get(host) ?? []), node]);
  }
  return byHost;
}

/** A colon cannot be part of a folder's name everywhere, nor of a mount's path. */
export function bundleName(host: string): string {
  return host.includes(':') ? `ipv6-${host.replaceAll(':', '-')}` : host;
}
