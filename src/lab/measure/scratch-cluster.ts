// A lab cluster of real processes that lasts for one experiment. It has fresh keys, a scratch folder and
// free loopback ports, whatever its topology says, so it can meet no other cluster and leaves nothing behind.
import { randomInt } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { requireWritableFolder } from '../../deploy/checks.js';
import { awaitUp, firstWrite } from '../../deploy/launcher/checks.js';
import { type Launcher, launch } from '../../deploy/launcher/launcher.js';
import type { Address, Topology } from '../../topology/topology.js';
import type { Progress } from './session.js';

const HOST = '127.0.0.1';
/** Below the ports that systems hand to outgoing connections, which could take one before its server starts. */
const LOWEST_PORT = 20_000;
const HIGHEST_PORT = 32_000;
const STRAGGLER_WAIT_MS = 30_000;

export interface ScratchOptions {
  deal(topology: Topology, keysDir: string): Promise<void>;
  /** Whether its servers obey attacks, as they do unless this is false. */
  lab?: boolean;
  metrics?: boolean;
  progress: Progress;
  signal: AbortSignal;
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createServer((socket) => socket.destroy());
    probe.once('error', () => resolve(false));
    probe.listen(port, HOST, () => probe.close(() => resolve(true)));
  });
}

async function onFreePorts(topology: Topology): Promise<Topology> {
  let port = randomInt(LOWEST_PORT, (LOWEST_PORT + HIGHEST_PORT) / 2);
  const nextAddress = async (): Promise<Address> => {
    while (++port <= HIGHEST_PORT) if (await isFree(port)) return { host: HOST, port };
    throw new Error(`Found too few free ports on ${HOST} below ${HIGHEST_PORT}.`);
  };
  const moved = structuredClone(topology);
  for (const server of moved.servers) {
    server.address = await nextAddress();
    server.metricsPort = (await nextAddress()).port;
  }
  for (const site of moved.sites) if (site.device) site.device = await nextAddress();
  return moved;
}

export async function withScratchCluster<T>(
  topology: Topology,
  { deal, lab = true, metrics, progress, signal }: ScratchOptions,
  use: (keysDir: string, launcher: Launcher, dataDir: string) => Promise<T>,
): Promise<T> {
  requireWritableFolder(tmpdir(), 'TMPDIR');
  mkdirSync(tmpdir(), { recursive: true });
  const folder = mkdtempSync(join(tmpdir(), 'redoubt-lab-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  process.on('exit', remove);
  try {
    const keysDir = join(folder, 'keys');
    await deal(await onFreePorts(topology), keysDir);
    signal.throwIfAborted();
    progress(
      `Starting ${topology.servers.length} server processes in ${topology.sites.map(({ name }) => name).join(', ')}`,
    );
    const died = (name: string, how: string): void => {
      if (!signal.aborted) progress(`Warning: ${name} has stopped: ${how}`);
    };
    const dataDir = join(folder, 'data');
    const launcher = await launch({ keysDir, dataDir, lab, metrics, died });
    try {
      await firstWrite(keysDir, signal);
      await awaitUp(keysDir, launcher.running, STRAGGLER_WAIT_MS, signal);
      return await use(keysDir, launcher, dataDir);
    } finally {
      await launcher.stop();
    }
  } finally {
    remove();
    process.off('exit', remove);
  }
}
