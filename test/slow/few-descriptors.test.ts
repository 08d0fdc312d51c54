import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bareServers } from '../support/bare-servers.js';
import { until } from '../support/scratch.js';

test.runIf(process.platform === 'linux')(
  'a site with 64 descriptors and 45 idle clients survives a rolling restart',
  async () => {
    const site = await bareServers(() => ['prlimit', '--nofile=64', process.execPath]);
    for (const id of site.ids) site.start(id);
    await site.allUp();
    const writer = await site.cluster.connect();
    // Enough to start the merging thread, which has descriptors of its own.
    for (let count = 0; count < 6; count++) await writer.put('large', Buffer.alloc(900_000, count));
    for (let count = 0; count < 45; count++) site.cluster.connect().catch(() => {});
    const isCrowded = (id) => site.servers.get(id).log.includes('limit on open files leaves room for');

    // If neither of two could reach its peers again, there would be no quorum.
    for (const id of ['east-3', 'east-4']) {
      await until('clients have filled it', () => isCrowded(id));
      expect(readdirSync(`/proc/${site.servers.get(id).child.pid}/fd`).length).toBeLessThan(64);
      await site.stop(id);
      site.start(id);
      await site.allUp();
      await writer.put('restarted', id);
    }
    const newcomer = await site.cluster.connect();
    expect(String((await newcomer.get('restarted')).value)).toBe('east-4');
  },
);
