// Reads a topology's sites, numbers their servers, and gives every listener an address of its own.

import { at } from '../base/at.js';
import { AddressBook, MAX_PORT, readAddress } from './addresses.js';
import type { Field } from './field.js';
import { NameBook, readName } from './names.js';
import {
  type Address,
  deviceKind,
  MAX_SERVERS_PER_SITE,
  MAX_SITES,
  MIN_SERVERS_PER_SITE,
  type Topology,
} from './topology.js';

/** Counted servers take ports from basePort on; metrics and devices start these distances above. */
const METRICS_OFFSET = 200;
const DEVICE_OFFSET = 400;
export const PORT_SPAN = 500;
const MAX_COUNTED_SERVERS = METRICS_OFFSET;

interface Listener {
  field: Field;
  address: Address;
  metrics?: Field | undefined;
  /** For a counted server, where the count began. */
  basePort?: number;
}

/** Fills in `topology.sites` and `topology.servers`. */
export function addSites(topology: Topology, sitesField: Field, basePort: number): void {
  const items = sitesField.list('a site', MAX_SITES);
  if (items.length === 0) sitesField.fail('sites is empty; list at least one');
  const names = new NameBook();
  const addresses = new AddressBook();
  const listeners: Listener[] = [];
  let counted = 0;

  const siteFields = items.map((item, index) => {
    const fields = item.mapping(['name', 'servers', 'hub', 'forwarder']);
    const nameField = fields.name ?? item.fail('this site needs a name');
    const name = names.claim(readName(nameField), 'site', nameField);
    const serversField =
      fields.servers ?? item.fail(`site ${name} needs servers: a count, or a list of host:port`);
    const members = serversField.isList
      ? serversField.list('a server', MAX_SERVERS_PER_SITE).map(listedServer)
      : countedServers(serversField, basePort, counted);
    if (!serversField.isList) counted += members.length;
    if (members.length < MIN_SERVERS_PER_SITE) {
      serversField.fail(
        `site ${name} has too few servers: ${members.length}. ` +
          `It needs at least ${MIN_SERVERS_PER_SITE}, as it takes 3f+1 servers to tolerate f faulty ones`,
      );
    }
    const servers = members.map(({ field, address }, seat) => {
      const id = names.claim(`${name}-${seat + 1}`, 'server', nameField);
      addresses.claim(address, id, field);
      return { index: topology.servers.length + seat, id, site: index, seat, address, metricsPort: 0 };
    });
    topology.sites.push({ index, name, servers: servers.map((server) => server.index) });
    topology.servers.push(...servers);
    listeners.push(...members);
    return fields;
  });

  // Stated ports come first, so that a default never takes one of them.
  for (const [index, { metrics, address }] of listeners.entries()) {
    if (!metrics) continue;
    const server = at(topology.servers, index);
    server.metricsPort = metrics.wholeNumber(1, MAX_PORT);
    addresses.claim({ host: address.host, port: server.metricsPort }, `the metrics of ${server.id}`, metrics);
  }
  addDevices(topology, siteFields, listeners, addresses);
  for (const [index, { field, address }] of listeners.entries()) {
    const server = at(topology.servers, index);
    server.metricsPort ||= addresses.claimNear(
      address,
      METRICS_OFFSET,
      `the metricsPort of ${server.id}`,
      field,
    ).port;
  }
}

function listedServer(field: Field): Listener {
  if (!field.isMapping) return { field, address: readAddress(field) };
  const fields = field.mapping(['address', 'metricsPort']);
  const address = readAddress(fields.address ?? field.fail('this server needs an address, as host:port'));
  return { field, address, metrics: fields.metricsPort };
}

function countedServers(field: Field, basePort: number, before: number): Listener[] {
  const text = field.text();
  if (text.includes(':')) field.fail('servers must be a count, or a list with "- " before each host:port');
  const isTooFew = /^\d$/.test(text) && Number(text) < MIN_SERVERS_PER_SITE;
  const count = isTooFew ? Number(text) : field.wholeNumber(MIN_SERVERS_PER_SITE, MAX_SERVERS_PER_SITE);
  if (before + count > MAX_COUNTED_SERVERS) {
    field.fail(
      `only ${MAX_COUNTED_SERVERS} counted servers fit in the ports from basePort; list addresses for more`,
    );
  }
  return Array.from({ length: count }, (_, seat) => ({
    field,
    address: { host: '127.0.0.1', port: basePort + before + seat },
    basePort,
  }));
}

function addDevices(
  topology: Topology,
  siteFields: readonly Partial<Record<'hub' | 'forwarder', Field>>[],
  listeners: readonly Listener[],
  addresses: AddressBook,
): void {
  const kind = deviceKind(topology);
  for (const site of topology.sites) {
    for (const stated of ['hub', 'forwarder'] as const) {
      const field = at(siteFields, site.index)[stated];
      if (!field) continue;
      const reason = topology.sites.length === 1 ? 'a cluster of one site' : `link: ${topology.link}`;
      if (stated !== kind)
        field.fail(`${reason} uses no ${stated}; remove this address, or change the topology`);
      site.device = addresses.claim(readAddress(field), `the ${kind} of ${site.name}`, field);
    }
  }
  if (!kind) return;
  for (const site of topology.sites) {
    const { field, address, basePort } = at(listeners, at(site.servers, 0));
    const origin = { host: address.host, port: basePort ?? address.port };
    site.device ??= addresses.claimNear(origin, DEVICE_OFFSET, `the ${kind} of ${site.name}`, field);
  }
}
