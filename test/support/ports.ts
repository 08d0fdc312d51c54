// Ports for one test. A block is claimed by listening on its last port, which no cluster uses, so test
// files that run at once never share one. Blocks lie below the ports that the system hands out.
import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';

const FIRST_PORT = 10_000;
const BLOCK_PORTS = 500;
const BLOCKS = 44;
const MAX_ATTEMPTS = 200;
/** Where a small cluster's servers, metrics and devices start within a block. */
const USED_OFFSETS = [0, 200, 400];

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => resolve(server.unref()));
  });
}

async function isFree(port: number): Promise<boolean> {
  const probe = await tryListen(port);
  if (probe) await new Promise((resolve) => probe.close(resolve));
  return probe !== undefined;
}

export async function claimPorts(): Promise<{ basePort: number; release(): void }> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const basePort = FIRST_PORT + randomInt(BLOCKS) * BLOCK_PORTS;
    const claim = await tryListen(basePort + BLOCK_PORTS - 1);
    if (!claim) continue;
    const free = await Promise.all(USED_OFFSETS.map((offset) => isFree(basePort + offset)));
    if (free.every(Boolean)) return { basePort, release: () => claim.close() };
    claim.close();
  }
  throw new Error('No block of ports is free');
}
