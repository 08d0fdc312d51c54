// Faults among twelve real servers. The scenarios share one cluster, and each leaves it whole.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { launchCluster } from '../support/cluster.js';
import { startCounters } from '../support/counters.js';
import { until } from '../support/scratch.js';

let cluster;
let launcher;

beforeAll(async () => {
  cluster = await launchCluster({ sites: 3, emulate: { wan: { delay: '10ms' } } });
  launcher = cluster.launcher;
});
beforeEach(async () => {
  await launcher.start(...launcher.names);
  await cluster.settled();
});
afterAll(() => cluster?.stop());

const serversOf = (site) => launcher.names.filter((name) => name.startsWith(`${site}-`));

test('writes go on with the leader of every site killed, and the three catch up when they return', async () => {
  const counters = await startCounters(cluster);
  await counters.advance();
  const leaders = await until('every site has a leader', async () => {
    const ids = (await cluster.status()).servers.filter(({ leader }) => leader).map(({ id }) => id);
    return ids.length === 3 && ids;
  });
  await launcher.kill(...leaders);
  await counters.advance();
  const { servers } = await cluster.status();
  expect(servers.filter(({ id }) => leaders.includes(id)).map(({ up }) => up)).toEqual([false, false, false]);
  await launcher.start(...leaders);
  await counters.finish();
});

test('writes go on with the whole leading site killed', async () => {
  const counters = await startCounters(cluster);
  await counters.advance();
  const { leaderSite } = await cluster.status();
  await launcher.kill(...serversOf(leaderSite));
  await counters.advance();
  expect([leaderSite, null]).not.toContain((await cluster.status()).leaderSite);
  await launcher.start(...serversOf(leaderSite));
  await counters.finish();
});

test('a minority of sites commits nothing, even the leading one, until another returns', async () => {
  const { leaderSite } = await cluster.status();
  const client = await cluster.connect({ site: leaderSite, timeoutMs: 3000 });
  await until('the client has a session', () => client.put('before', 'the cut').catch(() => undefined));
  const executed = Math.max(...(await cluster.settled()).servers.map((server) => server.executed));
  const [second, third] = ['east', 'central', 'west'].filter((site) => site !== leaderSite);
  await launcher.kill(...serversOf(second), ...serversOf(third));

  await expect(client.put('during', 'the cut')).rejects.toMatchObject({ code: 'TIMEOUT' });
  const survivors = (await cluster.settled()).servers.filter(({ up }) => up);
  expect(survivors.map((server) => server.executed)).toEqual(Array(4).fill(executed));

  await launcher.start(...serversOf(second));
  const patient = await cluster.connect({ site: leaderSite });
  expect((await patient.put('after', 'the cut')).revision).toBeGreaterThan(executed);
});

test('kill -9 of all twelve under load, five times over, loses no write and repeats none', async () => {
  const counters = await startCounters(cluster, { writersPerSite: 8 });
  for (let round = 0; round < 5; round++) {
    await counters.advance();
    await launcher.restart(...launcher.names);
  }
  await counters.advance();
  await counters.finish();
});

test('a wiped server rejoins under load as a new incarnation, and then counts in a quorum', async () => {
  const counters = await startCounters(cluster);
  await counters.advance();
  await launcher.kill('west-2');
  rmSync(join(cluster.dealt.dataDir, 'west-2'), { recursive: true });
  await launcher.start('west-2');
  const report = await until('it has rejoined', async () => {
    const sighting = (await cluster.control.survey()).find(({ server }) => server.id === 'west-2');
    return sighting.report?.ready && sighting.report;
  }).catch(async (error) => {
    throw new Error(`${error.message}: ${JSON.stringify(await cluster.status())}\n${cluster.log('west-2')}`);
  });
  expect(report.incarnation).toBeGreaterThan(0);

  // With these gone, nothing commits without west, and west orders nothing without west-2.
  await launcher.kill('west-3', ...serversOf('central'));
  await counters.advance();
  await counters.finish();
});
