// What would stop a Compose file from starting on this machine. These are warnings, since it may be meant for another.
import { spawnSync } from 'node:child_process';
import type { Topology } from '../../topology/topology.js';
import { requireFree } from '../launcher/checks.js';
import { gatewayPort, serverPorts } from './layout.js';

const DOCKER_TIMEOUT_MS = 5000;

function dockerProblem(): string | undefined {
  const { error } = spawnSync('docker', ['--version'], { stdio: 'ignore', timeout: DOCKER_TIMEOUT_MS });
  if (!error) return undefined;
  return 'There is no working "docker" command on this machine. Install Docker with Compose to run these files.';
}

async function portProblem(topology: Topology): Promise<string | undefined> {
  for (const port of [...serverPorts(topology), gatewayPort(topology)]) {
    try {
      await requireFree({ host: '127.0.0.1', port });
    } catch (error) {
      return (error as Error).message;
    }
  }
  return undefined;
}

export async function obstacles(topology: Topology): Promise<string[]> {
  return [dockerProblem(), await portProblem(topology)].filter((problem) => problem !== undefined);
}
