// `redoubt status`: every server's health and progress, and who leads. It fails if no server answers.
import type { Command } from 'commander';
import type { ClusterStatus } from '../../server/cluster-status.js';
import { InputError, quote } from '../../topology/input-error.js';
import { type ClusterOptions, keysFolder, keysOption, siteOption } from '../options.js';
import { print, printableJson, table } from '../terminal.js';

const SHOWN_DIGEST_CHARACTERS = 12;

function asTable({ leaderSite, servers }: ClusterStatus): string {
  const rows = servers.map(({ id, up, leader, view, executed, digest, problem, attack }) => [
    id,
    up ? 'up' : 'down',
    leader ? 'leader' : '',
    String(view ?? '-'),
    String(executed ?? '-'),
    digest?.slice(0, SHOWN_DIGEST_CHARACTERS) ?? '-',
    problem ?? (attack === undefined ? '' : `running the attack ${attack}`),
  ]);
  const upCount = servers.filter(({ up }) => up).length;
  const summary = `${upCount} of ${servers.length} servers are up. Leading site: ${leaderSite ?? 'none'}.`;
  return `${table([['SERVER', 'STATE', 'ROLE', 'VIEW', 'EXECUTED', 'DIGEST', 'NOTE'], ...rows])}\n\n${summary}`;
}

async function showStatus(flags: ClusterOptions & { json?: boolean }): Promise<void> {
  const keysDir = keysFolder(flags);
  const { ControlClient } = await import('../../server/control-client.js');
  const { clusterStatus } = await import('../../server/cluster-status.js');
  const control = new ControlClient(keysDir);
  try {
    const { topology } = control.cluster;
    const siteNames = topology.sites.map(({ name }) => name);
    if (flags.site !== undefined && !siteNames.includes(flags.site)) {
      throw new InputError(`There is no site ${quote(flags.site)}. Use one of ${siteNames.join(', ')}.`);
    }
    const sightings = await control.survey();
    const status = clusterStatus(topology, sightings);
    print(flags.json ? printableJson(status) : asTable(status));
    if (sightings.every(({ report }) => !report)) {
      throw new Error(
        `No server answered. ${sightings[0]?.problem}. Is the cluster running? "redoubt up" starts one.`,
      );
    }
  } finally {
    control.close();
  }
}

export function register(program: Command): void {
  program
    .command('status')
    .description("show every server's health and progress, and who leads")
    .addOption(keysOption())
    // Accepted as on every command that talks to a cluster, although status always asks all sites.
    .addOption(siteOption().hideHelp())
    .option('--json', 'print JSON')
    .action(showStatus);
}
