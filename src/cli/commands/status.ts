// `redoubt status`: every server's health and progress, and who leads. It fails if no server answers,
// and under --check unless a write commits.
import type { Command } from 'commander';
import { type ClusterStatus, clusterStatus, requireAnswer } from '../../server/cluster-status.js';
import { InputError, quote } from '../../topology/input-error.js';
import { type ClusterOptions, keysFolder, keysOption, siteOption, timeoutOption } from '../options.js';
import { print, printableJson, progress, table } from '../terminal.js';

const SHOWN_DIGEST_CHARACTERS = 12;
const SURVEY_MS = 3000;

interface Flags extends ClusterOptions {
  json?: boolean;
  check?: boolean;
  timeout: number;
}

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

/** Servers can all be up and still commit nothing, so only a write can tell. */
async function check(keys: string, site: string | undefined, timeout: number): Promise<void> {
  const { probeWrite } = await import('../../deploy/launcher/checks.js');
  const timeoutMs = timeout * 1000;
  await probeWrite({ keys, site, timeoutMs }, AbortSignal.timeout(timeoutMs)).catch((error: Error) => {
    if (error instanceof InputError) throw error;
    throw new Error(`Writes do not commit: a test write had no answer within ${timeout} s.`);
  });
  progress('Writes commit.');
}

async function showStatus(flags: Flags): Promise<void> {
  const keysDir = keysFolder(flags);
  const { ControlClient } = await import('../../server/control-client.js');
  const control = new ControlClient(keysDir);
  try {
    const { topology } = control.cluster;
    const siteNames = topology.sites.map(({ name }) => name);
    if (flags.site !== undefined && !siteNames.includes(flags.site)) {
      throw new InputError(`There is no site ${quote(flags.site)}. Use one of ${siteNames.join(', ')}.`);
    }
    const sightings = await control.survey(Math.min(SURVEY_MS, flags.timeout * 1000));
    const status = clusterStatus(topology, sightings);
    print(flags.json ? printableJson(status) : asTable(status));
    requireAnswer(sightings);
    if (!flags.check) return;
    if (!status.servers.some(({ up }) => up)) throw new Error('Writes do not commit: no server is up.');
    await check(keysDir, flags.site ?? status.leaderSite ?? undefined, flags.timeout);
  } finally {
    control.close();
  }
}

export function register(program: Command): void {
  program
    .command('status')
    .description("show every server's health and progress, and who leads")
    .addOption(keysOption())
    .addOption(siteOption())
    .option('--check', 'also make a test write, and fail unless it commits')
    .addOption(timeoutOption())
    .option('--json', 'print JSON')
    .action(showStatus);
}
