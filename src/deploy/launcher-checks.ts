// What is checked before a launch, so that a mistake is named before keys are dealt or any process starts,
// and after it, so that "ready" means that writes commit.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../client/index.js';
import { readAddresses } from '../net/addresses.js';
import { listenOn } from '../net/socket-errors.js';
import { ControlClient } from '../server/control-client.js';
import { holdsData } from '../storage/data-folder.js';
import { InputError } from '../topology/input-error.js';
import { hasKeys, readCluster } from '../topology/key-folder.js';
import type { Topology } from '../topology/topology.js';

const FIRST_WRITE_TIMEOUT_MS = 120_000;
const POLL_MS = 50;

export async function checkLaunch(topology: Topology, keysDir: string, dataDir: string): Promise<void> {
  if (!hasKeys(keysDir) && topology.servers.some(({ id }) => holdsData(join(dataDir, id)))) {
    throw new InputError(
      `${dataDir} holds a cluster's data, but ${keysDir} has no keys, and other keys could not open it. ` +
        'Give --keys the keys that it was written under, give another --data, or remove it to start empty.',
    );
  }
  for (const address of readAddresses(topology, keysDir)) {
    const probe = createServer((socket) => socket.destroy());
    await listenOn(probe, address);
    await new Promise((resolve) => probe.close(resolve));
  }
}

/** Resolves once a write has committed. It deletes a key that nobody has, so it leaves nothing to see. */
export async function firstWrite(keysDir: string, signal?: AbortSignal): Promise<void> {
  const writer = readCluster(keysDir).topology.clients.find(({ access }) => access === 'read-write');
  const client = await connect({ keys: keysDir, client: writer?.name, timeoutMs: FIRST_WRITE_TIMEOUT_MS });
  const giveUp = (): void => void client.close();
  signal?.addEventListener('abort', giveUp);
  try {
    signal?.throwIfAborted();
    // Where no client may write, a read passes through the same order.
    await (writer ? client.delete(randomUUID()) : client.get(randomUUID()));
  } catch (error) {
    signal?.throwIfAborted();
    throw new Error(`The cluster started, but commits no writes: ${(error as Error).message}`);
  } finally {
    signal?.removeEventListener('abort', giveUp);
    await client.close();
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
