// Joins the dashboard's buttons to the lab, which is loaded only when a lab cluster's dashboard is opened.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { AttackControl } from '../gateway/dashboard.js';
import { ControlClient } from '../server/control-client.js';
import { readCluster } from '../topology/key-folder.js';
import { secretsFileName } from '../topology/key-format.js';
import type { Topology } from '../topology/topology.js';

async function attacksThatFit(topology: Topology): ReturnType<AttackControl['list']> {
  const { catalogueNames, mismatch, readScript } = await import('../lab/attack/script.js');
  return catalogueNames()
    .map(readScript)
    .filter((script) => mismatch(script, topology) === undefined)
    .map(({ name, attack }) => ({ name, description: attack.description ?? '' }));
}

async function stop(control: ControlClient): Promise<void> {
  const { askLabs } = await import('../lab/attack/operator.js');
  const nodes = control.cluster.topology.servers.map(({ index }) => index);
  const { problems } = await askLabs(control, nodes, { type: 'stop', name: undefined });
  if (problems.length === nodes.length) throw new Error(`No server took the request. ${problems[0]}`);
}

/** Other attacks are stopped first, so that clicks never add up to more faults than one attack makes. */
async function start(control: ControlClient, name: string): Promise<string[]> {
  const { startAttack } = await import('../lab/attack/operator.js');
  const { readScript } = await import('../lab/attack/script.js');
  const { resolveTargets } = await import('../lab/attack/targets.js');
  const { topology } = control.cluster;
  const script = readScript(name);
  await stop(control);
  const statuses = (await control.survey()).map(({ report }) => report);
  const nodes = resolveTargets(script.attack.target, topology, statuses);
  await startAttack(control, script, nodes);
  return topology.servers.filter(({ index }) => nodes.includes(index)).map(({ id }) => id);
}

/** Undefined unless the folder holds the operator's key. */
export function dashboardAttacks(keysDir: string): AttackControl | undefined {
  const { topology } = readCluster(keysDir);
  if (!existsSync(join(keysDir, secretsFileName({ role: 'operator' }, topology)))) return undefined;
  let catalogue: ReturnType<AttackControl['list']> | undefined;
  const list: AttackControl['list'] = () => {
    catalogue ??= attacksThatFit(topology);
    return catalogue;
  };
  const operate = async <T>(use: (control: ControlClient) => Promise<T>): Promise<T> => {
    const control = new ControlClient(keysDir);
    return use(control).finally(() => control.close());
  };
  return { list, start: (name) => operate((control) => start(control, name)), stop: () => operate(stop) };
}
