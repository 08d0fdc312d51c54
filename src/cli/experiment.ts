// What `measure` and `demo` share: running a plan on real processes, and printing what was found.
import type { Findings, Plan } from '../lab/measure/measure.js';
import { measure } from '../lab/measure/measure.js';
import { RealTestbed } from '../lab/measure/real-testbed.js';
import { withScratchCluster } from '../lab/measure/scratch-cluster.js';
import { heading, remarks, rows } from '../lab/measure/summary.js';
import type { Topology } from '../topology/topology.js';
import { dealWithProgress } from './commands/keygen.js';
import { EXIT } from './exit.js';
import { print, printable, progress, table } from './terminal.js';

async function measureOn(testbed: RealTestbed, plan: Plan): Promise<Findings> {
  await testbed.requireRunning();
  if (plan.scripts.length > 0) await testbed.requireLab();
  return measure(testbed, plan, progress);
}

/** However it ends, it removes the keys that it wrote, or says which are left. */
export async function measureRunning(keysDir: string, plan: Plan, signal: AbortSignal): Promise<Findings> {
  const testbed = new RealTestbed(keysDir, signal);
  try {
    return await measureOn(testbed, plan);
  } finally {
    if (signal.aborted) progress('Removing the keys that were written');
    const [example, ...others] = await testbed.removeKeys();
    await testbed.close();
    if (example !== undefined) {
      progress(`Warning: up to ${others.length + 1} keys, such as ${example}, could not be removed.`);
      process.exitCode = EXIT.failed;
    }
  }
}

export function measureFresh(topology: Topology, plan: Plan, signal: AbortSignal): Promise<Findings> {
  const deal = (moved: Topology, keysDir: string): Promise<void> => dealWithProgress(moved, keysDir, signal);
  return withScratchCluster(topology, { deal, progress, signal }, (keysDir) => {
    const testbed = new RealTestbed(keysDir, signal);
    return measureOn(testbed, plan).finally(() => testbed.close());
  });
}

export function printFindings(findings: Findings): void {
  const { measurement } = findings;
  print(`\n${heading(measurement)}\n\n${table(rows(measurement))}\n`);
  for (const line of remarks(findings)) print(printable(line));
}

/** Throws unless the cluster stayed consistent and every script ran to the end. */
export function requireSuccess({ measurement }: Findings): void {
  if (!measurement.consistent) throw new Error('The cluster was not consistent.');
  const [error] = measurement.attacks.flatMap(({ errors }) => errors);
  if (error) throw new Error(`An attack script stopped early, on ${error}`);
}

/** Runs until Ctrl-C, which is no failure, whatever it interrupted. */
export async function interruptibly(signal: AbortSignal, action: () => Promise<void>): Promise<void> {
  try {
    await action();
  } catch (error) {
    if (!signal.aborted) throw error;
    progress('Interrupted. Everything that this command started has been stopped.');
  }
}
