// A topology on free ports with its keys dealt, in a scratch folder. Nothing is running.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { readCluster } from '../../src/topology/key-folder.js';
import { readTopology } from '../../src/topology/parse.js';
import { dealForTest } from './keys.js';
import { claimPorts } from './ports.js';

const SITE_NAMES = ['east', 'central', 'west', 'north', 'south'];

/** `sites` is how many sites of four servers; any other field goes into the topology file as it is. */
export type TestTopology = { sites?: number } & Record<string, unknown>;

export type Dealt = Awaited<ReturnType<typeof dealCluster>>;

/** Call `remove` when done. */
export async function dealCluster({ sites = 1, ...fields }: TestTopology = {}) {
  const { basePort, release } = await claimPorts();
  const folder = mkdtempSync(join(tmpdir(), 'redoubt-'));
  const topologyPath = join(folder, 'topology.yaml');
  const keysDir = join(folder, 'keys');
  const siteList = SITE_NAMES.slice(0, sites).map((name) => ({ name, servers: 4 }));
  writeFileSync(topologyPath, stringify({ name: 'test', basePort, sites: siteList, ...fields }));
  await dealForTest(readTopology(topologyPath), keysDir);
  const cluster = readCluster(keysDir);
  const remove = () => {
    release();
    rmSync(folder, { recursive: true, force: true });
  };
  const dataDir = join(folder, 'data');
  return { folder, topologyPath, keysDir, dataDir, basePort, cluster, topology: cluster.topology, remove };
}
