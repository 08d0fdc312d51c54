// The cluster that a seed runs on: one site, or several of mixed sizes under any link and protocol.
import { parseTopology } from '../../topology/parse.js';
import { type LinkKind, MIN_SERVERS_PER_SITE, type Topology } from '../../topology/topology.js';
import type { Random } from '../random.js';

const SITE_NAMES = ['east', 'central', 'west', 'north', 'south'];
const LINKS: LinkKind[] = ['erasure', 'hub', 'hub-immediate', 'forwarder', 'blink'];

/** A run of several sites costs many runs of one, and one under wide-area Prime costs most. */
const PAXOS_SHARE = 0.25;
const PRIME_SHARE = 0.07;

export function randomTopology(random: Random): Topology {
  const roll = random.fraction();
  const kind = roll < PRIME_SHARE ? 'prime' : roll < PRIME_SHARE + PAXOS_SHARE ? 'paxos' : 'flat';
  const siteCount = { flat: 1, paxos: random.pick([2, 3, 3, 3, 3, 3, 3, 3, 4, 5]), prime: 4 }[kind];
  const sizes = kind === 'flat' ? [4, 4, 5, 6, 7, 7] : [4, 4, 4, 4, 4, 4, 4, 4, 4, 5, 5, 7];
  const sites = SITE_NAMES.slice(0, siteCount).map((name) => ({ name, servers: random.pick(sizes) }));
  const path = (delays: number[]): object => ({
    delay: `${random.pick(delays)}ms`,
    jitter: `${random.pick([0, 1])}ms`,
  });
  const fields =
    kind === 'flat'
      ? { emulate: { lan: path([1, 2, 5, 20]) } }
      : {
          wideArea: kind,
          link: random.pick(LINKS),
          emulate: { wan: path([20, 50]), lan: path(kind === 'prime' ? [8] : [2, 5, 8]) },
        };
  return topologyOf(sites, fields);
}

function topologyOf(sites: { name: string; servers: number }[], fields: object): Topology {
  return parseTopology(JSON.stringify({ name: 'random', basePort: 7100, sites, ...fields }), 'random.yaml');
}

export function groupTopology(random: Random): Topology {
  const servers = random.chance(0.9) ? 4 : random.pick([5, 7, 7]);
  const lan = { delay: `${random.pick([1, 2, 5, 10, 20, 50])}ms` };
  return topologyOf([{ name: 'east', servers }], { emulate: { lan } });
}

/**
 * Sites of two servers, which no topology file may ask for. They tolerate no faulty server, but run all of the
 * code between sites at a fraction of the cost. Now and then one site has four, and so room for an insider.
 */
export function smallSitesTopology(random: Random): Topology {
  const wideArea = random.chance(0.02) ? 'prime' : 'paxos';
  const names = SITE_NAMES.slice(0, wideArea === 'prime' ? 4 : random.chance(0.94) ? 3 : random.pick([4, 5]));
  const link = random.pick<LinkKind>(['forwarder', 'blink', 'blink', 'blink', 'blink', 'erasure']);
  const emulate = { wan: { delay: '20ms' }, lan: { delay: '8ms' } };
  const full = topologyOf(
    names.map((name) => ({ name, servers: MIN_SERVERS_PER_SITE })),
    { wideArea, link, emulate },
  );
  const large = random.chance(0.12) ? random.pick(full.sites).index : undefined;
  const servers = full.servers
    .filter(({ site, seat }) => site === large || seat < 2)
    .map((server, index) => ({ ...server, index }));
  const nodesOf = (site: number): number[] =>
    servers.flatMap((each) => (each.site === site ? [each.index] : []));
  return { ...full, servers, sites: full.sites.map((site) => ({ ...site, servers: nodesOf(site.index) })) };
}

export function describeTopology({ sites, wideArea, link, emulate }: Topology): string {
  const sizes = sites.map(({ servers }) => servers.length).join('+');
  const lan = `${emulate.lan?.delayMs ?? 0} ms between servers`;
  if (sites.length === 1) return `one site of ${sizes}, ${lan}`;
  return `${sizes} servers, ${wideArea} over ${link}, ${emulate.wan?.delayMs ?? 0} ms between sites, ${lan}`;
}
