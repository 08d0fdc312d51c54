// A site's hub (thesis 5.4.2). It keeps no state: it gives uniform reception, and lets the servers that
// hold their parts back overhear those that went out.
import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import type { Topology } from '../../topology/topology.js';
import { isOnRota } from '../geometry.js';
import { type Device, devicesOfReceivers, receiversOfIncoming } from './device.js';

export function createHub(topology: Topology, site: number): Device {
  const { servers } = at(topology.sites, site);
  const firstSenders = servers.length - quorumOf(servers.length).faulty;
  return (from, part) => {
    if (!servers.includes(from)) return receiversOfIncoming(topology, site, from, part);
    if (part.site !== site || servers[part.index] !== from) return [];
    const isListening = (node: number, seat: number): boolean =>
      topology.link === 'hub' && node !== from && !isOnRota(seat, servers.length, part.number, firstSenders);
    return [...devicesOfReceivers(topology, part), ...servers.filter(isListening)];
  };
}
