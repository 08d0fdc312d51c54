// `redoubt attack`: starts and stops attack scripts on a running lab cluster.
import type { Command } from 'commander';
import type { AttackReport } from '../../lab/attack/compromised.js';
import { requireAnswer } from '../../server/cluster-status.js';
import type { ControlClient } from '../../server/control-client.js';
import { InputError } from '../../topology/input-error.js';
import { type ClusterOptions, keysFolder, keysOption, siteOption } from '../options.js';
import { print, progress, table } from '../terminal.js';

/** A script that throws at its first message should fail the command that started it. */
const WATCH_MS = 1200;

interface Flags extends ClusterOptions {
  on?: string;
  stop?: boolean;
  list?: boolean;
}

async function list(): Promise<void> {
  const { catalogueNames, readScript } = await import('../../lab/attack/script.js');
  const rows = catalogueNames()
    .map(readScript)
    .map(({ name, attack }) => [name, attack.target, attack.description ?? '']);
  print(table([['attack', 'default target', 'what it does'], ...rows]));
}

function failuresIn(reports: AttackReport[]): string[] {
  return reports.flatMap(({ name, server, error }) =>
    error ? [`${name} failed on ${server}: ${error}`] : [],
  );
}

/** `--site` narrows a role to that site. */
function atSite(targets: string, site: string | undefined): string {
  return site === undefined ? targets : targets.replace(/@\w+(?=,|$)/g, (role) => `${role}:${site}`);
}

async function start(control: ControlClient, nameOrFile: string, flags: Flags): Promise<void> {
  const { setTimeout: sleep } = await import('node:timers/promises');
  const { askLabs, printedIn, startAttack } = await import('../../lab/attack/operator.js');
  const { readScript, requireFit } = await import('../../lab/attack/script.js');
  const { beyondTolerance, resolveTargets } = await import('../../lab/attack/targets.js');
  const { topology } = control.cluster;
  const script = readScript(nameOrFile);
  requireFit(script, topology);
  const sightings = await control.survey();
  const statuses = sightings.map(({ report }) => report);
  const nodes = resolveTargets(atSite(flags.on ?? script.attack.target, flags.site), topology, statuses);
  requireAnswer(sightings);
  await startAttack(control, script, nodes);

  const compromised = statuses.flatMap((status, node) =>
    status?.attack || nodes.includes(node) ? [node] : [],
  );
  const warning = beyondTolerance(topology, compromised);
  if (warning) progress(`Warning: ${warning}`);
  await sleep(WATCH_MS);
  const { reports } = await askLabs(control, nodes, { type: 'report' });
  const own = reports.filter(({ name }) => name === script.name);
  for (const line of printedIn(own)) progress(line);
  const failures = failuresIn(own);
  if (failures.length > 0) {
    await askLabs(control, nodes, { type: 'stop', name: script.name });
    throw new Error(`${failures.join('\n')}\nIt has been stopped everywhere.`);
  }
  print(`${script.name} is running on ${nodes.map((node) => topology.servers[node]?.id).join(', ')}.`);
  progress('"redoubt attack --stop" ends it.');
}

async function stop(control: ControlClient, nameOrFile: string | undefined, flags: Flags): Promise<void> {
  const { askLabs, printedIn } = await import('../../lab/attack/operator.js');
  const { scriptName } = await import('../../lab/attack/script.js');
  const { resolveTargets } = await import('../../lab/attack/targets.js');
  const { topology } = control.cluster;
  const sightings = await control.survey();
  const statuses = sightings.map(({ report }) => report);
  const targets = flags.on ?? flags.site ?? topology.sites.map(({ name }) => name).join();
  const nodes = resolveTargets(atSite(targets, flags.site), topology, statuses);
  requireAnswer(sightings);
  const { reports, problems } = await askLabs(control, nodes, {
    type: 'stop',
    name: nameOrFile && scriptName(nameOrFile),
  });
  if (problems.length === nodes.length) throw new Error(`No server took the request. ${problems[0]}`);
  for (const line of printedIn(reports)) progress(line);
  for (const problem of [...problems, ...failuresIn(reports)]) progress(`Warning: ${problem}`);
  const rows = reports.map(({ name, server, acted }) => [name, server, String(acted)]);
  print(rows.length > 0 ? table([['stopped', 'on', 'acted'], ...rows]) : 'No attack was running.');
}

async function run(nameOrFile: string | undefined, flags: Flags): Promise<void> {
  if (flags.list) return list();
  if (nameOrFile === undefined && !flags.stop)
    throw new InputError('Name an attack or a script file, or give --list or --stop.');
  const { ControlClient } = await import('../../server/control-client.js');
  const control = new ControlClient(keysFolder(flags));
  try {
    if (flags.stop || nameOrFile === undefined) await stop(control, nameOrFile, flags);
    else await start(control, nameOrFile, flags);
  } finally {
    control.close();
  }
}

export function register(program: Command): void {
  program
    .command('attack')
    .description('inject an attack into a cluster that was started with --lab')
    .argument('[name-or-file]', 'an attack from --list, or your own .ts or .js file')
    .option(
      '--on <targets>',
      'servers, sites or roles (@leader, @site, @f, @followers, @spread), with commas',
    )
    .option('--stop', 'stop the named attack, or every attack')
    .option('--list', 'list the catalogue')
    .addOption(keysOption())
    .addOption(siteOption())
    .action(run);
}
