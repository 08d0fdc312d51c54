// Real servers on a machine that limits them, hangs up on them, or takes their files away.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bareServers } from '../support/bare-servers.js';

describe.runIf(process.platform === 'linux')('a site', () => {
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
