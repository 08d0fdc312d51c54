// Records keys and data folders as this release writes them, for later releases to open. Run it once for
// each new stored format, after a build: `node scripts/make-fixture.js test/fixtures/format-N.tar.gz`.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../dist/client/index.js';
import { deal } from '../dist/deploy/dealer.js';
import { withScratchCluster } from '../dist/lab/measure/scratch-cluster.js';
import { ControlClient } from '../dist/server/control-client.js';
import { parseTopology } from '../dist/topology/parse.js';

/** Enough keys for a checkpoint, so that both it and the log after it are recorded. */
const KEYS = 2500;
/** A server stores its last block only in a later turn, and those recorded alone have no peer to ask for it. */
const SYNC_WAIT_MS = 3000;
const SITES = ['east', 'central', 'west', 'north'];
const KINDS = { flat: { sites: 1 }, paxos: { sites: 2 }, prime: { sites: 4, wideArea: 'prime' } };

const [archive] = process.argv.slice(2);
if (!archive || existsSync(archive)) throw new Error('Name an archive that does not exist yet');
const folder = mkdtempSync(join(tmpdir(), 'redoubt-fixture-'));

async function write(keysDir) {
  const client = await connect({ keys: keysDir, timeoutMs: 120_000 });
  await Promise.all(Array.from({ length: KEYS }, (_, index) => client.put(`key/${index}`, '')));
  await client.put('colour', 'grün');
  await client.add('visits', 41);
  const { revision } = await client.put('last', Buffer.of(0, 255));
  await client.close();
  return revision;
}

async function awaitExecuted(keysDir, revision) {
  const control = new ControlClient(keysDir);
  for (;;) {
    const reports = (await control.survey()).map(({ report }) => report);
    if (!reports.every((report) => report?.executed === revision)) continue;
    control.close();
    return { executed: revision, digest: reports[0].digest };
  }
}

for (const [name, { sites, ...fields }] of Object.entries(KINDS)) {
  const siteList = SITES.slice(0, sites).map((site) => ({ name: site, servers: 4 }));
  const topology = parseTopology(JSON.stringify({ name, basePort: 7100, sites: siteList, ...fields }), name);
  const options = { deal, lab: false, progress: console.error, signal: new AbortController().signal };
  await withScratchCluster(topology, options, async (keysDir, launcher, dataDir) => {
    const expected = await awaitExecuted(keysDir, await write(keysDir));
    await sleep(SYNC_WAIT_MS);
    await launcher.kill(...launcher.names);
    cpSync(keysDir, join(folder, name, 'keys'), { recursive: true });
    for (const id of sites === 1 ? launcher.names : ['east-1']) {
      cpSync(join(dataDir, id), join(folder, name, 'data', id), { recursive: true });
    }
    writeFileSync(join(folder, name, 'expected.json'), JSON.stringify(expected));
  });
}
execFileSync('tar', ['--numeric-owner', '-czf', archive, '-C', folder, ...Object.keys(KINDS)]);
rmSync(folder, { recursive: true });
