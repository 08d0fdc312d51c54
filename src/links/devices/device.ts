// What a site's hub and its forwarder have in common. Neither holds a signing key: everything that they pass
// is sealed, so a compromised one can cost liveness only. Devices are not replicated.
import { at } from '../../base/at.js';
import { deviceNode, type Topology } from '../../topology/topology.js';
import { includes, type Part } from '../messages.js';

/** Given a part and the node that sent it, returns the nodes to which the device passes the part on. */
export type Device = (from: number, part: Part, timely: boolean) => number[];

export function devicesOfReceivers(topology: Topology, part: Part): number[] {
  const receivers = topology.sites.filter(({ index }) => index !== part.site && includes(part.to, index));
  return receivers.map(({ index }) => deviceNode(topology, index));
}

/** Uniform reception: what another site's device sends, every one of our servers hears. */
export function receiversOfIncoming(topology: Topology, site: number, from: number, part: Part): number[] {
  const isForUs = part.site !== site && from === deviceNode(topology, part.site) && includes(part.to, site);
  return isForUs ? at(topology.sites, site).servers : [];
}
