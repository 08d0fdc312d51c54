// The part of a topology that keys are dealt for, and that every peer must agree on. The rest (addresses,
// `emulate` and, under Paxos, `monitoring`) are settings, which may change under the same keys.
import { type Digest, sha256 } from '../crypto/hash.js';
import { printable } from './input-error.js';
import { DEFAULT_KEY_BITS, type Topology } from './topology.js';

const MAX_SHOWN_CHARACTERS = 200;

/** By the name of the field in a topology file. */
export type TopologyFacts = Readonly<Record<string, string>>;

export function topologyFacts(topology: Topology): TopologyFacts {
  return {
    name: topology.name,
    wideArea: topology.wideArea,
    link: topology.link,
    sites: topology.sites.map(({ name, servers }) => `${name} of ${servers.length}`).join(', '),
    clients: topology.clients.map(({ name, access }) => `${name} ${access}`).join(', '),
    keyBits: String(topology.keyBits ?? DEFAULT_KEY_BITS),
    app: topology.appDigest ? `SHA-256 ${topology.appDigest}` : 'none',
    monitoring: monitoringFact(topology),
  };
}

/**
 * Wide-area Prime judges its leader inside each site's logical machine. Servers with different values, or a
 * log replayed under new ones, would sign different bytes.
 */
function monitoringFact({ wideArea, monitoring }: Topology): string {
  if (wideArea !== 'prime') return 'not fixed';
  return `variability ${monitoring.variability}, slack ${monitoring.slackMs}ms, stall ${monitoring.stallMs}ms`;
}

export function topologyDigestOf(topology: Topology): Digest {
  return sha256(Buffer.from(JSON.stringify(topologyFacts(topology))));
}

/**
 * Such as `link is "hub" here but "erasure" there`; undefined if they agree. `theirs` may come from a peer.
 */
export function differenceOfFacts(
  ours: TopologyFacts,
  theirs: TopologyFacts,
  [here, there] = ['here', 'there'],
): string | undefined {
  const differences = Object.entries(ours)
    .filter(([name, value]) => theirs[name] !== value)
    .map(([name, value]) => {
      const other = theirs[name] ?? '';
      return `${name} is ${excerpt(value, other)} ${here} but ${excerpt(other, value)} ${there}`;
    });
  return differences.length === 0 ? undefined : differences.join('; ');
}

/** A long value is shown from near the place where it parts from the other. */
function excerpt(value: string, other: string): string {
  let common = 0;
  while (common < value.length && value[common] === other[common]) common++;
  const start = value.length <= MAX_SHOWN_CHARACTERS ? 0 : Math.max(0, common - MAX_SHOWN_CHARACTERS / 2);
  const end = start + MAX_SHOWN_CHARACTERS;
  return `"${start > 0 ? '...' : ''}${printable(value.slice(start, end))}${end < value.length ? '...' : ''}"`;
}
