// Three etcd members on loopback, with their default settings. Clients go straight to the leader.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { EtcdClient } from './etcd-client.js';
import type { Writer } from './load.js';

const MEMBERS = 3;
const ELECTION_LIMIT_MS = 60_000;

export interface Etcd {
  version: string;
  connect(count: number): Promise<Writer[]>;
}

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

async function leaderPort(ports: number[]): Promise<number> {
  for (
    const giveUpAt = performance.now() + ELECTION_LIMIT_MS;
    performance.now() < giveUpAt;
    await sleep(100)
  ) {
    for (const port of ports) {
      const metrics = await fetch(`http://127.0.0.1:${port}/metrics`).then(
        (reply) => reply.text(),
        () => '',
      );
      if (metrics.includes('\netcd_server_is_leader 1')) return port;
    }
  }
  throw new Error('etcd elected no leader');
}

/** `use` gets undefined where etcd is not installed. */
export async function withEtcd<T>(use: (etcd: Etcd | undefined) => Promise<T>): Promise<T> {
  const version = spawnSync('etcd', ['--version'], { encoding: 'utf8' }).stdout?.match(/Version: (\S+)/)?.[1];
  if (!version) return use(undefined);
  const folder = mkdtempSync(join(tmpdir(), 'redoubt-etcd-'));
  const ports = await freePorts(2 * MEMBERS);
  const url = (index: number): string => `http://127.0.0.1:${ports[index]}`;
  const names = Array.from({ length: MEMBERS }, (_, index) => `member${index}`);
  const members = names.map((name, index): ChildProcess => {
    const flags = {
      name,
      'data-dir': join(folder, name),
      'listen-client-urls': url(index),
      'advertise-client-urls': url(index),
      'listen-peer-urls': url(MEMBERS + index),
      'initial-advertise-peer-urls': url(MEMBERS + index),
      'initial-cluster': names.map((other, seat) => `${other}=${url(MEMBERS + seat)}`).join(),
    };
    const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
    return spawn('etcd', args, { stdio: 'ignore' });
  });
  const stop = (): void => {
    for (const member of members) member.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  process.on('exit', stop);
  try {
    const connect = async (count: number): Promise<Writer[]> => {
      const port = await leaderPort(ports.slice(0, MEMBERS));
      return Promise.all(Array.from({ length: count }, () => EtcdClient.connect(port)));
    };
    return await use({ version, connect });
  } finally {
    stop();
    process.off('exit', stop);
  }
}
