// From names and roles to the servers that an attack runs on.

import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import type { ReplicaStatus } from '../../replica/contract.js';
import { mostCommon } from '../../server/cluster-status.js';
import { InputError, quote } from '../../topology/input-error.js';
import type { Site, Topology } from '../../topology/topology.js';

/** By node number; undefined for a server that did not answer. */
type Statuses = readonly (Pick<ReplicaStatus, 'view' | 'leaderSite'> | undefined)[];

const TARGET_HELP =
  "a server, a site, or a role: @leader (the leading site's leader), @site (the leading site), or f servers " +
  'of each site as @f (from its leader on), @followers (after its leader) or @spread (other seats in each ' +
  'site). Add :SITE to a role to name its site';

function faultyIn(site: Site): number {
  return quorumOf(site.servers.length).faulty;
}

/** A site's servers, from its leader on, in the order in which they would lead. */
function succession(site: Site, statuses: Statuses, skipped = 0): number[] {
  const view = mostCommon(site.servers.flatMap((node) => statuses[node]?.view ?? [])) ?? 0;
  return site.servers.map((_, step) => at(site.servers, (view + skipped + step) % site.servers.length));
}

function resolveOne(target: string, topology: Topology, statuses: Statuses): number[] | undefined {
  const siteNamed = (name: string): Site | undefined => topology.sites.find((site) => site.name === name);
  const server = topology.servers.find(({ id }) => id === target);
  if (!target.startsWith('@')) return server ? [server.index] : siteNamed(target)?.servers;

  const [role, siteName, ...rest] = target.slice(1).split(':');
  const named = siteName === undefined ? undefined : siteNamed(siteName);
  if (rest.length > 0 || (siteName !== undefined && !named)) return undefined;
  const leading = at(topology.sites, mostCommon(statuses.flatMap((status) => status?.leaderSite ?? [])) ?? 0);
  const fromEachSite = (first: (site: Site) => number): number[] =>
    (named ? [named] : topology.sites).flatMap((site) =>
      succession(site, statuses, first(site)).slice(0, faultyIn(site)),
    );
  switch (role) {
    case 'leader':
      return succession(named ?? leading, statuses).slice(0, 1);
    case 'site':
      return (named ?? leading).servers;
    case 'f':
      return fromEachSite(() => 0);
    case 'followers':
      return fromEachSite(() => 1);
    case 'spread':
      return fromEachSite((site) => site.index * faultyIn(site));
    default:
      return undefined;
  }
}

/** `targets` is a list with commas. Returns node numbers, in order. */
export function resolveTargets(targets: string, topology: Topology, statuses: Statuses): number[] {
  const nodes = targets.split(',').flatMap((target) => {
    const resolved = resolveOne(target.trim(), topology, statuses);
    if (resolved) return resolved;
    const sites = topology.sites.map(({ name }) => name).join(', ');
    throw new InputError(
      `Cluster ${topology.name} (sites: ${sites}) has no target ${quote(target)}. Give ${TARGET_HELP}.`,
    );
  });
  return [...new Set(nodes)].sort((left, right) => left - right);
}

/** A warning, if these servers are more than a site tolerates. */
export function beyondTolerance(topology: Topology, nodes: readonly number[]): string | undefined {
  const lost = topology.sites.filter(
    (site) => site.servers.filter((node) => nodes.includes(node)).length > faultyIn(site),
  );
  if (lost.length === 0) return undefined;
  const cause = `more than f servers of ${lost.map(({ name }) => name).join(' and ')} are compromised`;
  const isTolerated = topology.wideArea === 'prime' && lost.length <= quorumOf(topology.sites.length).faulty;
  if (isTolerated)
    return `${cause}, so the guarantees no longer hold there; wide-area Prime still protects the other sites.`;
  return `${cause}, so the guarantees no longer hold.`;
}
