import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LINK_KINDS, WIDE_AREA_KINDS } from '../../src/topology/topology.js';
import { launchCluster } from '../support/cluster.js';
import { startCounters } from '../support/counters.js';
import { until } from '../support/scratch.js';

const pairings = WIDE_AREA_KINDS.flatMap((wideArea) => LINK_KINDS.map((link) => [wideArea, link]));

async function running(wideArea, link) {
  const emulate = { wan: { delay: '10ms' } };
  const cluster = await launchCluster({ sites: wideArea === 'prime' ? 4 : 3, wideArea, link, emulate });
  onTestFinished(() => cluster.stop());
  return cluster;
}

test.each(pairings)(
  '%s over the %s link commits writes from every site, with a server down in each',
  async (wideArea, link) => {
    const cluster = await running(wideArea, link);
    await cluster.launcher.kill(...cluster.dealt.topology.sites.map(({ name }) => `${name}-1`));
    const counters = await startCounters(cluster);
    await counters.advance(1);
    await counters.finish();
  },
);

test.each(['hub', 'forwarder'])('writes resume after every %s restarts', async (link) => {
  const cluster = await running('paxos', link);
  const counters = await startCounters(cluster);
  await counters.advance();
  await cluster.launcher.restart(...cluster.launcher.names.filter((name) => name.endsWith(link)));
  await counters.advance();
  await counters.finish();
});

test.each(WIDE_AREA_KINDS)(
  'under %s, a site that lost every disk rejoins, and then counts in a quorum',
  async (wideArea) => {
    const cluster = await running(wideArea, 'erasure');
    const serversOf = (site) => cluster.launcher.names.filter((name) => name.startsWith(site));
    const counters = await startCounters(cluster);
    await counters.advance();
    await cluster.launcher.kill(...serversOf('west'));
    for (const id of serversOf('west')) rmSync(join(cluster.dealt.dataDir, id), { recursive: true });
    await cluster.launcher.start(...serversOf('west'));
    await until('it has rejoined', async () => (await cluster.status()).servers.every(({ up }) => up));
    expect(cluster.log('west-1')).toContain('This site has rejoined');
    await cluster.launcher.kill(...serversOf('central'));
    await counters.advance();
    await counters.finish();
  },
);
