// What is checked before a launch, so that a mistake is named before keys are dealt or any process starts,
// and after it, so that "ready" means that writes commit.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { at } from '../../base/at.js';
import { openClient } from '../../client/open.js';
import type { ConnectOptions } from '../../client/types.js';
import { readAddresses } from '../../net/addresses.js';
import { listenOn } from '../../net/socket-errors.js';
import { ControlClient } from '../../server/control-client.js';
import { holdsData } from '../../storage/data-folder.js';
import { InputError } from '../../topology/input-error.js';
import { hasKeys } from '../../topology/key-folder.js';
import type { Address, Topology } from '../../topology/topology.js';
import { requireWritableFolder } from '../checks.js';

const FIRST_WRITE_TIMEOUT_MS = 120_000;
const POLL_MS = 50;

/** Paths reach the servers as text, which a folder's name that is not UTF-8 does not survive. */
function requireNameableFolder(): void {
  if (existsSync(process.cwd())) return;
  throw new InputError("The current folder's path is not valid UTF-8. Rename it, or run this from another.");
}

/** `others` are what will be opened beside the nodes' own addresses. */
export async function checkLaunch(
  topology: Topology,
  keysDir: string,
  dataDir: string,
  others: { metrics?: boolean | undefined; port?: number | undefined } = {},
): Promise<void> {
  requireNameableFolder();
  requireWritableFolder(dataDir, '--data');
  if (!hasKeys(keysDir)) requireWritableFolder(keysDir, '--keys');
  if (!hasKeys(keysDir) && topology.servers.some(({ id }) => holdsData(join(dataDir, id)))) {
    throw new InputError(
      `${dataDir} holds a cluster's data, but ${keysDir} has no keys, and other keys could not open it. ` +
        'Give --keys the keys that it was written under, give another --data, or remove it to start empty.',
    );
  }
  const nodes = readAddresses(topology, keysDir);
  const metrics = topology.servers.map(({ index, metricsPort }) => ({
    ...at(nodes, index),
    port: metricsPort,
  }));
  const addresses = others.metrics ? [...nodes, ...metrics] : nodes;
  for (const address of addresses) await requireFree(address);
  if (others.port) await checkDashboardPort(others.port, addresses);
}

async function checkDashboardPort(port: number, addresses: readonly Address[]): Promise<void> {
  if (addresses.some((address) => address.port === port)) {
    throw new InputError(`The cluster itself needs port ${port}. Choose another --port.`);
  }
  await requireFree({ host: '127.0.0.1', port }).catch(() => {
    throw new Error(`Port ${port} is in use, or closed to this user. Choose another --port.`);
  });
}

export async function requireFree(address: Address): Promise<void> {
  const probe = createServer((socket) => socket.destroy());
  await listenOn(probe, address);
  await new Promise((resolve) => probe.close(resolve));
}

/**
 * Resolves once a write has committed. It deletes a key that nobody has, so it leaves nothing to see. If the
 * folder holds no key that may write, it reads one, which passes through the same order and the same disks.
 */
export async function probeWrite(options: ConnectOptions, signal?: AbortSignal): Promise<void> {
  const client = await openClient(options);
  const giveUp = (): void => void client.close();
  signal?.addEventListener('abort', giveUp);
  try {
    signal?.throwIfAborted();
    const mayWrite = at(client.cluster.topology.clients, client.identity).access === 'read-write';
    await (mayWrite ? client.delete(randomUUID()) : client.get(randomUUID()));
  } finally {
    signal?.removeEventListener('abort', giveUp);
    await client.close();
  }
}

export async function firstWrite(keysDir: string, signal?: AbortSignal): Promise<void> {
  try {
    await probeWrite({ keys: keysDir, timeoutMs: FIRST_WRITE_TIMEOUT_MS }, signal);
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof InputError) throw error;
    throw new Error(`The cluster started, but commits no writes: ${(error as Error).message}`);
  }
}

/** Waits for these servers to be up. Resolves with those that still are not when the time runs out. */
export async function awaitUp(
  keysDir: string,
  ids: string[],
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<string[]> {
  const control = new ControlClient(keysDir);
  const deadline = performance.now() + timeoutMs;
  try {
    for (;;) {
      const sightings = await control.survey();
      const late = sightings.filter(({ server, report }) => ids.includes(server.id) && !report?.ready);
      if (late.length === 0 || performance.now() > deadline) return late.map(({ server }) => server.id);
      await sleep(POLL_MS, undefined, { signal });
    }
  } finally {
    control.close();
  }
}
