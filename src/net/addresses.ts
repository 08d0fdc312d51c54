// Where each node is reached. A certificate names a party, not a host, so addresses can change without
// new keys: `addresses.json` in the keys folder overrides the topology, and REDOUBT_ADDRESSES overrides both.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../topology/input-error.js';
import { type Address, siteOfNode, type Topology } from '../topology/topology.js';
import { allNodes, nodeName } from './nodes.js';

export const ADDRESSES_FILE = 'addresses.json';
const ADDRESSES_VARIABLE = 'REDOUBT_ADDRESSES';
const HOST_AND_PORT = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads `HOST` or `HOST:PORT`. `source` names where the text came from, for the error. */
export function parseAddress(text: string, defaultPort: number, source: string): Address {
  const match = HOST_AND_PORT.exec(text.trim());
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3] ?? defaultPort);
  if (host && port >= 1 && port <= 65_535) return { host, port };
  throw new InputError(
    `${source}: "${text}" is not an address. Write HOST or HOST:PORT, with IPv6 in brackets.`,
  );
}

function fileOverrides(path: string): [string, unknown][] {
  if (!existsSync(path)) return [];
  try {
    const overrides: unknown = JSON.parse(readFileSync(path, 'utf8').replace(/^\ufeff/, ''));
    if (overrides?.constructor !== Object) throw new Error('it is not an object');
    return Object.entries(overrides);
  } catch (error) {
    const cause = (error as Error).message;
    throw new InputError(`${path}: ${cause}. Write it as { "east-1": "HOST:PORT" }, or remove it.`);
  }
}

function variableOverrides(list: string): [string, unknown][] {
  const entries = list.split(/[\s,]+/).filter((entry) => entry !== '');
  return entries.map((entry) => {
    const [name, address, ...rest] = entry.split('=');
    if (name && address && rest.length === 0) return [name, address];
    throw new InputError(`${ADDRESSES_VARIABLE}: "${entry}" should read NAME=HOST:PORT.`);
  });
}

/** By node number. */
export function topologyAddresses(topology: Topology): Address[] {
  return allNodes(topology).map(
    (node) =>
      topology.servers[node]?.address ?? (topology.sites[siteOfNode(topology, node)]?.device as Address),
  );
}

/** By node number, with the overrides applied. */
export function readAddresses(topology: Topology, keysDir: string, environment = process.env): Address[] {
  const addresses = topologyAddresses(topology);
  const names = allNodes(topology).map((node) => nodeName(topology, node));
  const apply = (source: string, overrides: [string, unknown][]): void => {
    for (const [name, text] of overrides) {
      const node = names.indexOf(name);
      const current = addresses[node];
      if (!current) throw new InputError(`${source}: there is no "${name}". Use one of ${names.join(', ')}.`);
      addresses[node] = parseAddress(
        typeof text === 'string' ? text : `(${typeof text})`,
        current.port,
        source,
      );
    }
  };
  const path = join(keysDir, ADDRESSES_FILE);
  apply(path, fileOverrides(path));
  apply(ADDRESSES_VARIABLE, variableOverrides(environment[ADDRESSES_VARIABLE] ?? ''));
  return addresses;
}
