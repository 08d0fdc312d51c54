// The cluster that a seed runs on: one site, or several of mixed sizes under any link and protocol.
import { parseTopology } from '../../topology/parse.js';
import type { LinkKind, Topology } from '../../topology/topology.js';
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
  return parseTopology(JSON.stringify({ name: 'random', basePort: 7100, sites, ...fields }), 'random.yaml');
}

export function describeTopology({ sites, wideArea, link, emulate }: Topology): string {
  const sizes = sites.map(({ servers }) => servers.length).join('+');
  const lan = `${emulate.lan?.delayMs ?? 0} ms between servers`;
  if (sites.length === 1) return `one site of ${sizes}, ${lan}`;
  return `${sizes} servers, ${wideArea} over ${link}, ${emulate.wan?.delayMs ?? 0} ms between sites, ${lan}`;
}
