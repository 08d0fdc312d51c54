// Real servers on a machine that limits them, hangs up on them, or takes their files away.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bareServers } from '../support/bare-servers.js';
import { until } from '../support/scratch.js';

describe.runIf(process.platform === 'linux')('a site', () => {
  test('with 64 descriptors and 45 idle clients survives a rolling restart', async () => {
    const site = await bareServers(() => ['prlimit', '--nofile=64', process.execPath]);
    for (const id of site.ids) site.start(id);
    await site.allUp();
    const writer = await site.cluster.connect();
    // Enough to start the folding thread, which has descriptors of its own.
    for (let count = 0; count < 6; count++) await writer.put('large', Buffer.alloc(900_000, count));
    for (let count = 0; count < 45; count++) site.cluster.connect().catch(() => {});
    const isCrowded = (id) => site.servers.get(id).log.includes('limit on open files leaves room for');

    for (const id of site.ids) {
      await until('clients have filled it', () => isCrowded(id));
      expect(readdirSync(`/proc/${site.servers.get(id).child.pid}/fd`).length).toBeLessThan(64);
      await site.stop(id);
      site.start(id);
      await site.allUp();
      await writer.put('restarted', id);
    }
    const newcomer = await site.cluster.connect();
    expect(String((await newcomer.get('restarted')).value)).toBe('east-4');
  });

  test('outlives a hang-up, and each server stops once its data is gone, idle or not', async () => {
    const site = await bareServers();
    for (const id of site.ids) site.start(id);
    await site.allUp();
    for (const { child } of site.servers.values()) child.kill('SIGHUP');
    const client = await site.cluster.connect();
    await client.put('after', 'the hang-up');
    await site.allUp();

    rmSync(join(site.folder('east-4'), 'identity.json'));
    expect(await site.servers.get('east-4').status).toBe(1);
    rmSync(site.cluster.dealt.dataDir, { recursive: true });
    const write = client.put('into', 'the void').then(
      () => 'acknowledged',
      () => 'not acknowledged',
    );
    for (const server of site.servers.values()) {
      expect(await server.status).toBe(1);
      expect(server.log).toMatch(/"level":"fatal".*its file \S+ was removed or renamed/);
    }
    await client.close();
    expect(await write).toBe('not acknowledged');
  });

  test('short of address space says so', async () => {
    const site = await bareServers(() => ['prlimit', `--as=${8 * 2 ** 30}`, process.execPath]);
    const server = site.start('east-1');
    expect(await server.status).toBe(1);
    expect(server.log).toMatch(/^redoubt: .*limited to 8.0 GiB of address space.*ulimit -v/);
  });
});
