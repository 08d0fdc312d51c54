// A site's hub or forwarder, in the terms in which a host runs nodes.
import { createForwarder } from '../links/devices/forwarder.js';
import { createHub } from '../links/devices/hub.js';
import { deviceKind, type Topology } from '../topology/topology.js';
import type { Send } from './contract.js';
import type { PeerMessage } from './messages.js';

export interface DeviceNode {
  receive(from: number, message: PeerMessage): Send[];
}

export function createDevice(topology: Topology, site: number): DeviceNode {
  const device = deviceKind(topology) === 'hub' ? createHub(topology, site) : createForwarder(topology, site);
  return {
    receive(from, message) {
      if (message.type !== 'part') return [];
      const to = device(from, message.part, message.timely);
      return to.length > 0 ? [{ to, message, timely: message.timely }] : [];
    },
  };
}
