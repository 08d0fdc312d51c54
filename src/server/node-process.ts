// What a server's process and a device's have in common: their options, and their place on the network.

import { at } from '../base/at.js';
import { parseAddress, readAddresses } from '../net/addresses.js';
import { type DescriptorShares, shareDescriptors } from '../net/descriptors.js';
import { neighbours } from '../net/nodes.js';
import { type Credentials, TlsTransport } from '../net/tls-transport.js';
import type { Cluster } from '../topology/key-folder.js';
import type { Address } from '../topology/topology.js';
import { Log } from './log.js';
import { openFileLimit } from './platform.js';

export interface NodeOptions {
  keysDir: string;
  /** `HOST` or `HOST:PORT`, in place of the node's own address. */
  listen?: string | undefined;
  /** Stops the node. */
  signal: AbortSignal;
  /** Called once its ports are open. */
  listening?: () => void;
}

/** It takes Node's own warnings too, which would otherwise be the only lines that are not JSON. */
export function processLog(node: string): Log {
  const log = new Log(node);
  process.removeAllListeners('warning');
  process.on('warning', ({ name, message }) => log.limited('runtime', 'warn', `${name}: ${message}`));
  return log;
}

function descriptorsOf(cluster: Cluster, node: number, log: Log): DescriptorShares {
  const limit = openFileLimit();
  const shares = shareDescriptors(limit, neighbours(cluster.topology, node).length);
  if (limit < shares.leastLimit) {
    const text = `This process may open ${limit} files, and needs ${shares.leastLimit} to be sure of its neighbours`;
    log.limited('descriptors', 'warn', `${text}. Raise the limit (ulimit -n)`);
  }
  return shares;
}

export function nodeTransport(
  cluster: Cluster,
  node: number,
  tls: Credentials,
  options: NodeOptions,
  log: Log,
): { transport: TlsTransport; address: Address; descriptors: () => DescriptorShares } {
  const addresses = readAddresses(cluster.topology, options.keysDir);
  const own = at(addresses, node);
  const address = options.listen ? parseAddress(options.listen, own.port, '--listen') : own;
  const refused = (who: string, reason: string): void =>
    log.limited(`refused ${who}`, 'warn', `Refused ${who}: ${reason}`);
  const descriptors = (): DescriptorShares => descriptorsOf(cluster, node, log);
  const transport = new TlsTransport({ cluster, tls, addresses, listen: address, refused, descriptors });
  return { transport, address, descriptors };
}

/** `ended` resolves on the signal, or rejects with the first failure. */
export function lifetime(signal: AbortSignal): { ended: Promise<void>; fail(error: unknown): void } {
  let fail: (error: unknown) => void = () => {};
  const ended = new Promise<void>((resolve, reject) => {
    fail = reject;
    if (signal.aborted) resolve();
    signal.addEventListener('abort', () => resolve(), { once: true });
  });
  // It may fail while the node is still starting, before anyone waits for it.
  ended.catch(() => {});
  return { ended, fail };
}

/** Logs the cause in full, and returns the error to stop with. */
export function brokenInvariant(error: unknown, log: Log): Error {
  const cause = error instanceof Error ? error : new Error(String(error));
  const text = `Stopped on an internal error: ${cause.message}`;
  log.write('fatal', text, { stack: cause.stack });
  return new Error(`${text}. Nothing unsaved was sent, so it is safe to start again. Please report its log.`);
}
