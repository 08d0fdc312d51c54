// One site's servers, each started directly and not by the launcher, so that a test can put a program
// such as prlimit or strace in front of it. They stop when the test ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { COMMAND_PATH } from '../../src/deploy/launcher/child.js';
import { prepareCluster } from './cluster.js';
import { until } from './scratch.js';

/** `command` gives what runs a server's script, such as `['nice', process.execPath]`. */
export async function bareServers(command: (id: string) => string[] = () => [process.execPath]) {
  const cluster = await prepareCluster();
  const { keysDir, dataDir, topology } = cluster.dealt;
  const ids = topology.servers.map(({ id }) => id);
  const servers = new Map();

  function start(id: string, [program, ...flags] = command(id)) {
    const args = [...flags, COMMAND_PATH, 'server', id, '--keys', keysDir, '--data', dataDir];
    const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
    const ended = Promise.all([once(child, 'exit'), once(child.stderr, 'end')]);
    const server = { child, log: '', status: ended.then(() => child.exitCode) };
    child.stderr.on('data', (chunk) => (server.log += chunk));
    servers.set(id, server);
    return server;
  }

  /** A server stops when its parent lets go of it, whatever program stands between them. */
  async function stop(id: string): Promise<void> {
    const server = servers.get(id);
    if (server?.child.connected) server.child.disconnect();
    await server?.status;
  }

  async function allUp(): Promise<void> {
    let status;
    await until('every server is up', async () => {
      const dead = [...servers.values()].find(({ child }) => child.exitCode !== null);
      if (dead) throw new Error(dead.log);
      status = await cluster.status();
      return status.servers.every(({ up, executed }) => up && executed === status.servers[0].executed);
    }).catch((error) => {
      const logs = [...servers.values()].map(({ log }) => log.slice(-1500));
      throw new Error([error.message, JSON.stringify(status), ...logs].join('\n'));
    });
  }

  onTestFinished(async () => {
    await Promise.all(ids.map(stop));
    await cluster.stop();
  });
  return { cluster, ids, servers, start, stop, allUp, folder: (id: string) => join(dataDir, id) };
}
