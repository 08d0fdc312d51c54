// Who may hold a cluster's keys, and the name that each one's certificate carries. A name holds a role
// and an index and never an address, so a party can move without new keys.
import { at } from '../base/at.js';
import { deviceKind, type Topology } from './topology.js';

export type Party =
  | { role: 'server'; index: number }
  | { role: 'device'; site: number }
  | { role: 'client'; index: number }
  | { role: 'operator' };

/** The certificate's common name, which is also its only DNS name: `server-0`, `device-2`, `operator`. */
export function commonNameOf(party: Party): string {
  if (party.role === 'operator') return 'operator';
  return `${party.role}-${party.role === 'device' ? party.site : party.index}`;
}

/** The inverse of `commonNameOf`; undefined for anything that is not a party of this topology. */
export function partyOfCommonName(commonName: unknown, topology: Topology): Party | undefined {
  if (commonName === 'operator') return { role: 'operator' };
  if (typeof commonName !== 'string') return undefined;
  const [, role, digits] = /^(server|device|client)-(0|[1-9]\d{0,5})$/.exec(commonName) ?? [];
  const index = Number(digits);
  if (role === 'server' && index < topology.servers.length) return { role, index };
  if (role === 'client' && index < topology.clients.length) return { role, index };
  if (role === 'device' && deviceKind(topology) && index < topology.sites.length)
    return { role, site: index };
  return undefined;
}

export function partiesOf(topology: Topology): Party[] {
  const sitesWithDevices = deviceKind(topology) ? topology.sites : [];
  return [
    ...topology.servers.map(({ index }): Party => ({ role: 'server', index })),
    ...sitesWithDevices.map(({ index }): Party => ({ role: 'device', site: index })),
    ...topology.clients.map((_, index): Party => ({ role: 'client', index })),
    { role: 'operator' },
  ];
}

/** The party as a user knows it: `server east-1`, `hub east`, `client alice`, `operator`. */
export function describeParty(party: Party, topology: Topology): string {
  switch (party.role) {
    case 'server':
      return `server ${at(topology.servers, party.index).id}`;
    case 'device':
      return `${deviceKind(topology) ?? 'device'} ${at(topology.sites, party.site).name}`;
    case 'client':
      return `client ${at(topology.clients, party.index).name}`;
    case 'operator':
      return 'operator';
  }
}
