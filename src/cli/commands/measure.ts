// `redoubt measure`: latency and throughput before, under and after an attack.
import { accessSync, constants, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Command, Option } from 'commander';
import type { Findings, Plan } from '../../lab/measure/measure.js';
import { fileProblem, InputError, quote } from '../../topology/input-error.js';
import type { Topology } from '../../topology/topology.js';
import { stopSignal } from '../exit.js';
import { siteOption, TOPOLOGY_HELP, wholeNumber } from '../options.js';
import { printableJson, progress } from '../terminal.js';
import { DEFAULT_TOPOLOGY } from './up.js';

/** Every call is kept, to be checked for linearizability. */
const MAX_PLANNED_CALLS = 2_000_000;

interface Flags {
  keys?: string;
  site?: string;
  attack?: string;
  on?: string;
  clients: number;
  rate?: number;
  valueBytes: number;
  seconds: number;
  sim?: boolean;
  cores?: number;
  json?: boolean;
  report?: string;
}

async function planFor(topology: Topology, flags: Flags): Promise<Plan> {
  const { catalogueNames, mismatch, readScript, requireFit } = await import('../../lab/attack/script.js');
  const { resolveTargets } = await import('../../lab/attack/targets.js');
  const { clients, rate, valueBytes, on } = flags;
  const inTurn = flags.attack === 'all';
  const names = inTurn ? catalogueNames() : (flags.attack?.split(',') ?? []);
  const scripts = [...new Set(names)].map(readScript).filter((script) => {
    const problem = inTurn ? mismatch(script, topology) : requireFit(script, topology);
    if (problem) progress(`Left out: ${problem}.`);
    return !problem;
  });
  if (on !== undefined && scripts.length === 0)
    throw new InputError('--on says where an attack runs. Give --attack too.');
  for (const script of scripts) resolveTargets(on ?? script.attack.target, topology, []);
  const site = topology.sites.find(({ name }) => name === flags.site)?.index;
  if (flags.site !== undefined && site === undefined) {
    const sites = topology.sites.map(({ name }) => name).join(', ');
    throw new InputError(
      `Cluster ${topology.name} has no site ${quote(flags.site)}. Its sites are ${sites}.`,
    );
  }
  if ((rate ?? 0) * flags.seconds * (1 + 2 * scripts.length) > MAX_PLANNED_CALLS) {
    throw new InputError(`That is more than ${MAX_PLANNED_CALLS} calls. Lower --rate or --seconds.`);
  }
  return { clients, rate, valueBytes, site, phaseMs: flags.seconds * 1000, scripts, inTurn, on };
}

/** Before the measuring, so that none of it is wasted. Only an earlier report is ever replaced. */
function checkReportPath(path: string): void {
  let isOtherFile: boolean;
  try {
    accessSync(existsSync(path) ? path : `${dirname(path)}/`, constants.W_OK);
    isOtherFile =
      existsSync(path) && statSync(path).size > 0 && !readFileSync(path, 'utf8').includes('<title>Redoubt: ');
  } catch (error) {
    throw new InputError(
      `Cannot write ${path}: ${fileProblem(error)}. Give --report a file in a folder that you can write to.`,
    );
  }
  if (isOtherFile) throw new InputError(`${path} exists and is not a report. Give --report another name.`);
}

async function find(path: string | undefined, flags: Flags, signal: AbortSignal): Promise<Findings> {
  const { measureFresh, measureRunning } = await import('../experiment.js');
  const { readCluster } = await import('../../topology/key-folder.js');
  const { readTopology } = await import('../../topology/parse.js');
  const keysDir = flags.keys || (path === undefined && !flags.sim ? process.env.REDOUBT_KEYS : undefined);
  if (keysDir && path !== undefined) throw new InputError('Give a topology or --keys, not both.');
  if (flags.cores && !flags.sim) throw new InputError('--cores belongs to the simulator. Add --sim.');
  const topology = keysDir ? readCluster(keysDir).topology : readTopology(path ?? DEFAULT_TOPOLOGY);
  const plan = await planFor(topology, flags);
  if (!flags.sim)
    return keysDir ? measureRunning(keysDir, plan, signal) : measureFresh(topology, plan, signal);

  const { checkApp } = await import('../../deploy/checks.js');
  if (!keysDir) checkApp(topology);
  const { measure } = await import('../../lab/measure/measure.js');
  const { simulatedTestbed } = await import('../../lab/measure/simulated-testbed.js');
  const { TYPICAL_COSTS } = await import('../../lab/sim/cpu.js');
  return measure(
    simulatedTestbed(topology, { ...TYPICAL_COSTS, cores: flags.cores ?? 'each' }, signal),
    plan,
    progress,
  );
}

async function run(path: string | undefined, flags: Flags): Promise<void> {
  const signal = stopSignal();
  const { interruptibly, printFindings, requireSuccess } = await import('../experiment.js');
  if (flags.report !== undefined) checkReportPath(flags.report);
  await interruptibly(signal, async () => {
    const findings = await find(path, flags, signal);
    if (flags.json) process.stdout.write(`${printableJson(findings.measurement)}\n`);
    else printFindings(findings);
    if (flags.report !== undefined) {
      const { renderReport } = await import('../../lab/measure/report.js');
      writeFileSync(flags.report, renderReport(findings));
      progress(`Wrote ${flags.report}.`);
    }
    requireSuccess(findings);
  });
}

export function register(program: Command): void {
  program
    .command('measure')
    .description('measure latency and throughput before, under and after an attack')
    .argument('[topology]', `launch a fresh cluster from ${TOPOLOGY_HELP} (default: three-sites)`)
    .addOption(new Option('--keys <dir>', 'measure this running cluster instead (env: REDOUBT_KEYS)'))
    .addOption(siteOption())
    .option(
      '--attack <names>',
      'attacks or script files to run together, with commas; or "all", one at a time',
    )
    .option('--on <targets>', "where they run, as for `attack` (default: the first one's target)")
    .option('--clients <n>', 'clients, spread over the sites', wholeNumber(1, 2000), 12)
    .option(
      '--rate <n>',
      'start this many calls a second, without waiting for answers',
      wholeNumber(1, 100_000),
    )
    .option('--value-bytes <n>', 'the size of each value', wholeNumber(8, 1_000_000), 200)
    .option('--seconds <s>', "each phase's length", wholeNumber(1, 3600), 5)
    .option('--sim', 'measure in the simulator, under a model of CPU costs')
    .option('--cores <n>', 'simulated cores that all servers share (default: one each)', wholeNumber(1, 4096))
    .option('--json', 'print the result as JSON')
    .option('--report <file>', 'also write one self-contained HTML page')
    .action(run);
}
