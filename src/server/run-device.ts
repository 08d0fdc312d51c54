// A hub's or a forwarder's process. It has no disk and no signing key: it passes on what its logic says to.
import { formatAddress } from '../net/addresses.js';
import { Inbox } from '../net/inbox.js';
import { nodeName } from '../net/nodes.js';
import type { Send } from '../replica/contract.js';
import { createDevice } from '../replica/device.js';
import { InputError } from '../topology/input-error.js';
import { readCluster, readDeviceSecrets } from '../topology/key-folder.js';
import { deviceKind, deviceNode } from '../topology/topology.js';
import { brokenInvariant, lifetime, type NodeOptions, nodeTransport, processLog } from './node-process.js';
import { joinPeers, sendAll } from './peers.js';

export interface DeviceOptions extends NodeOptions {
  kind: 'hub' | 'forwarder';
  site: string;
}

/** Resolves once it has stopped on the signal. Rejects if it cannot start, or cannot go on. */
export async function runDevice(options: DeviceOptions): Promise<void> {
  const cluster = readCluster(options.keysDir);
  const { topology } = cluster;
  const kind = deviceKind(topology);
  if (kind && kind !== options.kind) {
    throw new InputError(
      `Cluster ${topology.name} has ${kind}s, not ${options.kind}s. Run "redoubt ${kind} SITE".`,
    );
  }
  const { site, tls } = readDeviceSecrets(options.keysDir, cluster, options.site);
  const node = deviceNode(topology, site);
  const log = processLog(nodeName(topology, node));
  const { transport, address } = nodeTransport(cluster, node, tls, options, log);
  const device = createDevice(topology, site);
  const { ended, fail } = lifetime(options.signal);

  const sends: Send[] = [];
  let immediate: NodeJS.Immediate | undefined;
  const inbox = new Inbox(wake);
  const mesh = joinPeers(topology, node, inbox, log, (from, message) =>
    sends.push(...device.receive(from, message)),
  );

  function wake(): void {
    immediate ??= setImmediate(turn);
  }

  function turn(): void {
    try {
      inbox.serve();
      sendAll(mesh, sends.splice(0));
      immediate = undefined;
      if (!inbox.isEmpty) wake();
    } catch (error) {
      fail(brokenInvariant(error, log));
    }
  }

  try {
    await transport.listen((channel) => mesh.accept(channel));
    mesh.dial(transport);
    log.write('info', `Listening on ${formatAddress(address)}`, { cluster: topology.name });
    options.listening?.();
    await ended;
    log.write('info', 'Stopping');
  } finally {
    clearImmediate(immediate);
    mesh.close();
    transport.close();
  }
}
