// Records the keys and data folders of whole clusters of the release's processes, killed under load, and
// what each had acknowledged. Any further arguments choose among the kinds. See test/fixtures/README.md.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { packFolders, writePacked } from '../../test/compat/packed.js';
import { fromRelease, newFixture } from './release.js';

const code = await fromRelease(
  'client/index',
  'codec/bytes',
  'deploy/dealer',
  'deploy/launcher',
  'replica/checkpoints',
  'storage/data-folder',
  'store/store',
  'topology/parse',
  'transfer/transfer',
);

/** Enough changed keys for a checkpoint. */
const BULK_KEYS = 2100;
const WRITERS_PER_SITE = 2;
const PATIENCE_MS = 900_000;
const SITES = ['east', 'central', 'west', 'north'];
/** Sixteen servers on a few cores would keep replacing their leaders, and under Prime the keys fix these limits. */
const PATIENT = { slack: '2s', stall: '10s' };
const KINDS = {
  flat: { sites: 1 },
  paxos: { sites: 3 },
  prime: { sites: 4, wideArea: 'prime', monitoring: PATIENT },
};
const APP = `export function apply(store: any, amount: number): number {
  store.put('total', (store.get('total') ?? 0) + amount);
  return store.get('total');
}`;

function topologyOf(name, { sites, ...fields }, scratch) {
  // A server whose port is taken fails to start, and says so.
  const basePort = randomInt(3000, 7000);
  writeFileSync(join(scratch, 'total.ts'), APP);
  const siteList = SITES.slice(0, sites).map((site) => ({ name: site, servers: 4 }));
  const text = JSON.stringify({ name, basePort, sites: siteList, app: 'total.ts', ...fields });
  return code.parseTopology(text, join(scratch, 'topology.yaml'));
}

/** Writers that go on until their clients close. `revisions` gathers the acknowledged keys. */
function startLoad(clients, revisions) {
  const counts = clients.flatMap(() => Array(WRITERS_PER_SITE).fill(0));
  const write = async (writer) => {
    for (; ; counts[writer]++) {
      const key = `load/${writer}/${counts[writer]}`;
      revisions[key] = (await clients[writer % clients.length].put(key, key)).revision;
    }
  };
  for (const writer of counts.keys()) write(writer).catch((error) => assert.equal(error.code, 'CLOSED'));
  return async function advance() {
    const goals = counts.map((count) => count + 2);
    while (counts.some((count, writer) => count < goals[writer])) await sleep(2);
  };
}

async function writeAndKill(keysDir, launcher) {
  const { sites } = launcher.topology;
  const connecting = sites.map(({ name }) =>
    code.connect({ keys: keysDir, site: name, timeoutMs: PATIENCE_MS }),
  );
  const clients = await Promise.all(connecting);
  const [client] = clients;
  const revisions = {};
  const fill = async (prefix) => {
    const put = Array.from({ length: BULK_KEYS }, (_, index) => ({ key: prefix + index, value: '' }));
    return (await client.txn({ put })).revision;
  };
  const [once, total, first] = await Promise.all([
    client.add('once', 41, { idempotencyKey: 'once', receipt: true }),
    client.invoke(5),
    fill('first/'),
  ]);
  console.error('The first writes have committed');
  const advance = startLoad(clients, revisions);
  await advance();
  // One server of each site stands still while its peers take their next checkpoint.
  for (const { name } of sites) launcher.signal(`${name}-4`, 'SIGSTOP');
  const second = await fill('second/');
  await advance();
  for (const name of launcher.names) launcher.signal(name, 'SIGKILL');
  await launcher.kill(...launcher.names);
  await Promise.all(clients.map((each) => each.close()));
  const bulk = { keys: BULK_KEYS, revisions: { 'first/': first, 'second/': second } };
  return { revisions, bulk, once, total };
}

/** The blocks at which a server's checkpoint and log end, as its disk has them. */
function endsOf(path) {
  const { server, cluster } = JSON.parse(readFileSync(join(path, 'identity.json'), 'utf8'));
  const folder = new code.DataFolder(path, { server, cluster });
  const { live } = new code.Transfer({}, {}, new code.Section(folder.disk, 's'));
  const checkpoint = new code.Checkpoints(live).load()?.frontier.slot ?? 0;
  const log = new code.Reader(folder.disk.get('pf')).uint();
  folder.close();
  return { server, checkpoint, log };
}

async function record(name, scratch) {
  const path = newFixture(`killed-${name}.bin`);
  const topology = topologyOf(name, KINDS[name], scratch);
  const [keysDir, dataDir] = [join(scratch, 'keys'), join(scratch, 'data')];
  await code.deal(topology, keysDir);
  const launcher = await code.launch({ keysDir, dataDir });
  console.error(`Started ${launcher.names.length} servers`);
  const acknowledged = await writeAndKill(keysDir, launcher).finally(() => launcher.stop());
  const dataFolders = launcher.names.map((id) => [`data/${id}`, join(dataDir, id)]);
  const files = packFolders([['keys', keysDir], ...dataFolders]);
  const ends = topology.sites.map(({ servers }) => servers.map((node) => endsOf(dataFolders[node][1])));
  console.error(JSON.stringify(ends));
  for (const site of ends) {
    for (const end of ['checkpoint', 'log']) assert.ok(new Set(site.map((each) => each[end])).size > 1);
  }
  writePacked(path, { files, acknowledged, ends });
}

// The launcher ends its servers, paused ones too, as this process exits.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const chosen = process.argv.slice(4);
for (const name of chosen.length > 0 ? chosen : Object.keys(KINDS)) {
  const scratch = mkdtempSync(join(tmpdir(), 'redoubt-fixture-'));
  await record(name, scratch).finally(() => rmSync(scratch, { recursive: true }));
}
