// A site's dependable forwarder (thesis 5.4.3). It sends one copy of a bundle once f+1 of its servers have
// handed in identical copies. It remembers only digests, a bounded number for each server, since the copy
// that completes the count is the one that it sends.

import { at } from '../../base/at.js';
import { dropOldest } from '../../base/bounded.js';
import { quorumOf } from '../../base/quorum.js';
import { encode } from '../../codec/schema.js';
import { sha256 } from '../../crypto/hash.js';
import type { Topology } from '../../topology/topology.js';
import { part as partCodec } from '../messages.js';
import { type Device, devicesOfReceivers, receiversOfIncoming } from './device.js';

const MAX_DIGESTS_PER_SERVER = 2048;

export function createForwarder(topology: Topology, site: number): Device {
  const { servers } = at(topology.sites, site);
  const needed = quorumOf(servers.length).oneCorrect;
  const handedIn = new Map(servers.map((server) => [server, new Set<string>()]));
  const sent = new Set<string>();

  return (from, part, timely) => {
    const fromThisServer = handedIn.get(from);
    if (!fromThisServer) return receiversOfIncoming(topology, site, from, part);
    const digest = `${timely} ${sha256(encode(partCodec, part))}`;
    if (sent.has(digest)) return [];
    dropOldest(fromThisServer.add(digest), MAX_DIGESTS_PER_SERVER);
    const copies = [...handedIn.values()].filter((digests) => digests.has(digest));
    if (copies.length < needed) return [];
    for (const digests of copies) digests.delete(digest);
    dropOldest(sent.add(digest), MAX_DIGESTS_PER_SERVER);
    return devicesOfReceivers(topology, part);
  };
}
