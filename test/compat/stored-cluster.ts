// Opens the keys and data folders that a release left behind with today's servers.
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { verifyReceipt } from '../../src/client/index.js';
import { readCluster, updateSettings } from '../../src/topology/key-folder.js';
import { TestCluster } from '../support/cluster.js';
import { claimPorts } from '../support/ports.js';
import { scratchFolder } from '../support/scratch.js';
import { readPacked, unpackFolders } from './packed.js';
import { awaitLatestRules } from './rules.js';

/** The cluster whose `keys` and `data` lie in this folder, moved to free ports. Nothing runs yet. */
export async function clusterIn(folder: string): Promise<TestCluster> {
  const keysDir = join(folder, 'keys');
  const { basePort, release } = await claimPorts();
  const { topology } = readCluster(keysDir);
  for (const server of topology.servers) server.address.port = basePort + server.index;
  updateSettings(keysDir, topology);
  const cluster = new TestCluster({
    folder,
    keysDir,
    dataDir: join(folder, 'data'),
    topology,
    remove: release,
  });
  onTestFinished(() => cluster.stop());
  return cluster;
}

async function expectAcknowledged(client, { revisions, bulk }): Promise<void> {
  const stored = await client.list('load/');
  const written = Object.entries(revisions).map(([key, revision]) => ({
    key,
    value: Buffer.from(key),
    revision,
  }));
  expect(written.length).toBeGreaterThan(0);
  expect(stored).toEqual(expect.arrayContaining(written));
  for (const [prefix, revision] of Object.entries(bulk.revisions)) {
    expect((await client.list(prefix)).map((entry) => entry.revision)).toEqual(
      Array(bulk.keys).fill(revision),
    );
  }
}

/** `kind` is `flat`, `paxos` or `prime`. */
export async function expectKilledClusterToGoOn(format: string, kind: string): Promise<void> {
  const { files, acknowledged, ends } = readPacked(join(format, `killed-${kind}.bin`));
  // In each site, some server must execute blocks that its peers' checkpoints already hold.
  for (const site of ends) {
    expect(Math.min(...site.map(({ log }) => log))).toBeLessThan(
      Math.max(...site.map((end) => end.checkpoint)),
    );
  }
  const folder = scratchFolder();
  unpackFolders(files, folder);
  const cluster = await clusterIn(folder);
  await cluster.launcher.start(...cluster.launcher.names);

  const clients = await Promise.all(
    cluster.dealt.topology.sites.map(({ name }) => cluster.connect({ site: name })),
  );
  const writeEverywhere = () => Promise.all(clients.map((client) => client.add('since', 1)));
  await writeEverywhere();
  await awaitLatestRules(cluster);
  expect(Math.max(...(await writeEverywhere()))).toBe(2 * clients.length);

  const { once, total } = acknowledged;
  const client = clients.at(-1);
  const [again, nextTotal] = await Promise.all([
    client.add('once', 41, { idempotencyKey: 'once', receipt: true }),
    client.invoke(1),
    expectAcknowledged(client, acknowledged),
  ]);
  expect(again).toMatchObject({ total: 41, revision: once.revision });
  expect(nextTotal).toBe(total + 1);
  expect(verifyReceipt(once.receipt, join(cluster.keysDir, 'cluster.json')).revision).toBe(once.revision);
  await cluster.settled();
  await expectNoRepairs(cluster);
}

/** A server that lost its data and fetched another's, or was caught in a lie, would converge too. */
async function expectNoRepairs(cluster: TestCluster): Promise<void> {
  for (const { server, report } of await cluster.control.survey(60_000)) {
    expect(report, server.id).toMatchObject({ incarnation: 0, caught: [] });
    const kinds = Object.keys(report.noticeCounts).filter((kind) => report.noticeCounts[kind] > 0);
    expect(
      kinds.filter((kind) => ['amnesia', 'transfer', 'diverged'].includes(kind)),
      server.id,
    ).toEqual([]);
  }
}
