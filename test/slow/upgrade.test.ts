// The last release beside today's code: its client library against today's servers, and its servers replaced
// one at a time under load.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { FIRST_RULES } from '../../src/base/rules.js';
import { verifyReceipt } from '../../src/client/index.js';
import { loadRelease } from '../compat/release.js';
import { awaitLatestRules } from '../compat/rules.js';
import { launchCluster, TestCluster } from '../support/cluster.js';
import { startCounters } from '../support/counters.js';
import { dealCluster } from '../support/dealt.js';
import { PUBLIC_PRIMES } from '../support/keys.js';
import { until } from '../support/scratch.js';

/** A dozen servers on a few cores would otherwise keep replacing their leaders. */
const PATIENT = { slack: '500ms', stall: '2s' };

const release = await loadRelease();

async function connectReleased(cluster: TestCluster, options = {}) {
  const client = await release.connect({ keys: cluster.keysDir, timeoutMs: 90_000, ...options });
  onTestFinished(() => client.close());
  return client;
}

async function expectEveryCallToWork(cluster: TestCluster, client): Promise<void> {
  const { revision, receipt } = await client.put('call/a', 'grün', { receipt: true });
  const clusterFile = join(cluster.keysDir, 'cluster.json');
  for (const verify of [release.verifyReceipt, verifyReceipt]) {
    expect(verify(receipt, clusterFile)).toMatchObject({ revision, operation: { type: 'put' } });
  }
  const watch = client.watch('call/', { fromRevision: revision });
  for (const consistency of ['linearizable', 'local']) {
    expect(await client.get('call/a', { consistency })).toEqual({ value: Buffer.from('grün'), revision });
  }
  const swap = {
    expect: [{ key: 'call/a', revision }],
    put: [{ key: 'call/b', value: '' }],
    delete: ['call/a'],
  };
  expect((await client.txn(swap)).succeeded).toBe(true);
  expect((await client.txn(swap)).succeeded).toBe(false);
  const addOnce = (amount: number) => client.add('call/n', amount, { idempotencyKey: 'call' });
  expect([await addOnce(2), await addOnce(2)]).toEqual([2, 2]);
  await expect(addOnce(3)).rejects.toMatchObject({ code: 'CONFLICT' });
  expect((await client.list('call/')).map(({ key }) => key)).toEqual(['call/b', 'call/n']);
  expect((await client.delete('call/b')).deleted).toBe(true);

  const seen = [];
  for await (const { type, key } of watch) if (seen.push(`${type} ${key}`) === 5) break;
  expect(seen).toEqual(['put call/a', 'put call/b', 'delete call/a', 'put call/n', 'delete call/b']);
}

/** The release deals the keys and runs every server. Today's launcher has yet to start any. */
async function launchReleased(sites: number) {
  const dealt = await dealCluster({ sites, monitoring: PATIENT });
  const { keysDir, dataDir, topologyPath } = dealt;
  rmSync(keysDir, { recursive: true });
  await release.deal(release.readTopology(topologyPath), keysDir, { primes: PUBLIC_PRIMES });
  const cluster = new TestCluster(dealt);
  const died = (name: string, how: string) => cluster.deaths.push(`released ${name}: ${how}`);
  const released = new release.Launcher({ keysDir, dataDir, died });
  onTestFinished(async () => {
    await released.stop();
    await cluster.stop();
  });
  await released.start(...released.names);
  return { cluster, released };
}

test("the released library and status work with today's servers and keys", async () => {
  const clients = [
    { name: 'writer', access: 'read-write' },
    { name: 'reader', access: 'read-only' },
  ];
  const cluster = await launchCluster({ clients });
  onTestFinished(() => cluster.stop());
  await awaitLatestRules(cluster);
  await expectEveryCallToWork(cluster, await connectReleased(cluster));

  const reader = await connectReleased(cluster, { client: 'reader' });
  await expect(reader.put('call/n', '')).rejects.toMatchObject({ code: 'FORBIDDEN' });
  expect((await reader.get('call/n')).value.toString()).toBe('2');

  const control = new release.ControlClient(cluster.keysDir);
  onTestFinished(() => control.close());
  expect((await control.survey(60_000)).map(({ report }) => report?.ready)).toEqual([true, true, true, true]);
});

test.each([
  ['one site', 1],
  ['three sites under Paxos', 3],
])('%s can be upgraded server by server, and no call fails', async (_, sites) => {
  const { cluster, released } = await launchReleased(sites);
  const connect = (options) => connectReleased(cluster, options);
  const loads = [
    await startCounters(
      { dealt: cluster.dealt, connect, settled: () => cluster.settled() },
      { writersPerSite: 1 },
    ),
    await startCounters(cluster, { writersPerSite: 1 }),
  ];
  const advance = () => Promise.all(loads.map((load) => load.advance(2)));
  const client = await connectReleased(cluster);
  const before = await client.put('span/before', '', { idempotencyKey: 'before' });
  const watch = client.watch('span/', { fromRevision: before.revision });
  expect((await watch.next()).value.key).toBe('span/before');
  await advance();

  // The first site is done while the others still run the release alone. Those then go in step.
  const [first, ...others] = cluster.dealt.topology.sites.map(({ name }) => name);
  const groups = others.length > 0 ? [[first], others] : [[first]];
  for (const ids of groups.flatMap((group) =>
    [1, 2, 3, 4].map((seat) => group.map((site) => `${site}-${seat}`)),
  )) {
    const early = Object.values((await cluster.status()).rules).filter(
      ({ service }) => service > FIRST_RULES,
    );
    expect(early, 'the service keeps its rules while any server runs the release').toEqual([]);
    await released.kill(...ids);
    await cluster.launcher.start(...ids);
    await until(`${ids} are up`, async () => (await cluster.status()).servers.every(({ up }) => up));
    await advance();
  }
  expect(released.running).toEqual([]);
  await awaitLatestRules(cluster);
  await advance();
  await Promise.all(loads.map((load) => load.finish()));

  // This client's session and its watch began under the release.
  expect(await client.put('span/before', '', { idempotencyKey: 'before' })).toEqual(before);
  const { revision } = await client.put('span/after', '');
  expect((await watch.next()).value).toMatchObject({ key: 'span/after', revision });
  await expectEveryCallToWork(cluster, client);
  await cluster.settled();
  const caught = (await cluster.control.survey(60_000)).flatMap(({ report }) => report.caught);
  expect(caught).toEqual([]);
});
