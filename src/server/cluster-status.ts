// A cluster's status, from what its servers say. Who leads is what most of them say, never one server's
// claim about itself.
import type { Topology } from '../topology/topology.js';
import type { Sighting } from './control-client.js';

/** The numbers are null for a server that did not answer. */
export interface ServerStatus {
  id: string;
  site: string;
  /** False while it is unreachable, rejoining, diverged or unable to write. */
  up: boolean;
  leader: boolean;
  view: number | null;
  executed: number | null;
  digest: string | null;
  /** Why it is not up. */
  problem?: string;
  /** The attack that it is running, in a lab. */
  attack?: string;
}

export interface ClusterStatus {
  /** Null if no server is up. */
  leaderSite: string | null;
  servers: ServerStatus[];
  /** By server, the rules that its site and the service follow. It omits those that do not say. */
  rules: Record<string, { site: number; service: number }>;
}

/** Of values that tie, the first. */
export function mostCommon<T>(values: readonly T[]): T | undefined {
  const tally = new Map<T, number>();
  for (const value of values) tally.set(value, (tally.get(value) ?? 0) + 1);
  return [...tally].sort((left, right) => right[1] - left[1])[0]?.[0];
}

/** Throws, with the first server's reason, if none answered. */
export function requireAnswer(sightings: readonly Sighting[]): void {
  if (sightings.some(({ report }) => report)) return;
  throw new Error(
    `No server answered. ${sightings[0]?.problem}. Is the cluster running? "redoubt up" starts one.`,
  );
}

function problemOf({ report, problem }: Sighting): string | undefined {
  if (!report) return problem;
  if (report.diskFailure !== undefined) return `cannot write to its disk: ${report.diskFailure}`;
  return report.ready ? undefined : report.phase;
}

export function clusterStatus(topology: Topology, sightings: readonly Sighting[]): ClusterStatus {
  const voices = sightings.flatMap(({ server, report }) => (report?.ready ? [{ ...report, server }] : []));
  const leaders = topology.sites.map((site) => {
    const view = mostCommon(
      voices.filter(({ server }) => server.site === site.index).map(({ view }) => view),
    );
    return view === undefined ? undefined : site.servers[view % site.servers.length];
  });
  const leaderSite = mostCommon(voices.map((voice) => voice.leaderSite));

  const servers = sightings.map((sighting): ServerStatus => {
    const { server, report } = sighting;
    const problem = problemOf(sighting);
    return {
      id: server.id,
      site: topology.sites[server.site]?.name ?? '',
      up: problem === undefined,
      leader: problem === undefined && leaders[server.site] === server.index,
      view: report?.view ?? null,
      executed: report?.executed ?? null,
      digest: report?.digest ?? null,
      problem,
      attack: report?.attack,
    };
  });
  const rules: ClusterStatus['rules'] = {};
  for (const { server, report } of sightings) {
    const { rules: site, serviceRules: service } = report ?? {};
    if (site !== undefined && service !== undefined) rules[server.id] = { site, service };
  }
  return { leaderSite: topology.sites[leaderSite ?? -1]?.name ?? null, servers, rules };
}
