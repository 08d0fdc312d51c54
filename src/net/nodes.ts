// Nodes as the network sees them: their names, their identities, and who talks to whom.
import type { Party } from '../topology/party.js';
import { deviceKind, deviceNode, siteOfNode, type Topology } from '../topology/topology.js';

export function allNodes(topology: Topology): number[] {
  const devices = deviceKind(topology) ? topology.sites.length : 0;
  return Array.from({ length: topology.servers.length + devices }, (_, node) => node);
}

/** Such as `east-1`, `east-hub` or `east-forwarder`. */
export function nodeName(topology: Topology, node: number): string {
  const siteName = topology.sites[siteOfNode(topology, node)]?.name;
  return topology.servers[node]?.id ?? `${siteName}-${deviceKind(topology)}`;
}

export function partyOfNode(topology: Topology, node: number): Party {
  if (node < topology.servers.length) return { role: 'server', index: node };
  return { role: 'device', site: siteOfNode(topology, node) };
}

export function nodeOfParty(topology: Topology, party: Party): number | undefined {
  if (party.role === 'server') return party.index;
  return party.role === 'device' ? deviceNode(topology, party.site) : undefined;
}

/** A site's nodes all talk to each other. Between sites only the devices do, if there are any. */
export function neighbours(topology: Topology, self: number): number[] {
  const crossesSites = (node: number): boolean => !deviceKind(topology) || node >= topology.servers.length;
  return allNodes(topology).filter((node) => {
    const sameSite = siteOfNode(topology, node) === siteOfNode(topology, self);
    return node !== self && (sameSite || (crossesSites(self) && crossesSites(node)));
  });
}
