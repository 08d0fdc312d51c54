// A node's traffic with its neighbours, as decoded messages. Servers and devices both use it.
import { encode, tryDecode } from '../codec/schema.js';
import type { Inbox } from '../net/inbox.js';
import { Mesh } from '../net/mesh.js';
import { nodeName } from '../net/nodes.js';
import type { Send } from '../replica/contract.js';
import { type PeerMessage, peerMessage } from '../replica/messages.js';
import type { Topology } from '../topology/topology.js';
import type { Log } from './log.js';

/** Servers start in any order, so for this long a missing neighbour is not worth a warning. */
const START_UP_MS = 10_000;

export function joinPeers(
  topology: Topology,
  self: number,
  inbox: Inbox,
  log: Log,
  receive: (from: number, message: PeerMessage) => void,
  lost?: (node: number) => void,
): Mesh {
  const startedAt = performance.now();
  return new Mesh(topology, self, inbox, {
    message(from, bytes) {
      const message = tryDecode(peerMessage, bytes);
      if (message) receive(from, message);
      return message !== undefined;
    },
    lost,
    connected(node) {
      const peer = nodeName(topology, node);
      log.limited(`connected ${node}`, 'info', `Connected to ${peer}`, { peer });
    },
    trouble(node, reason) {
      const severity = performance.now() - startedAt < START_UP_MS ? 'info' : 'warn';
      log.limited(`trouble ${node}`, severity, reason, { peer: nodeName(topology, node) });
    },
  });
}

/** Encodes each message once, however many it goes to. */
export function sendAll(mesh: Mesh, sends: readonly Send[]): void {
  if (sends.length === 0) return;
  for (const { to, message, timely } of sends) {
    const bytes = encode(peerMessage, message);
    for (const node of to) mesh.queue(node, timely, bytes);
  }
  mesh.flush();
}
