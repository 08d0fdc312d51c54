// What both ends state once TLS has proved who they are: the protocol's version, the topology's digest,
// and the facts behind that digest. Ends that differ do not connect, and each can name the difference.
import { randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { toHex } from '../crypto/hash.js';
import { differenceOfFacts, type TopologyFacts, topologyDigestOf, topologyFacts } from '../topology/facts.js';
import type { Topology } from '../topology/topology.js';

export const PROTOCOL_VERSION = 1;

/** The facts only explain a difference, so they may be cut to fit in a header. */
const MAX_FACT_CHARACTERS = 1024;
const MAX_RUN_CHARACTERS = 32;

export interface Greeting {
  version: number;
  topologyDigest: string;
  facts: TopologyFacts;
  /** Random, to tell one run of a process from the next. */
  run: string;
}

function shortFacts(facts: Iterable<[string, string]>): TopologyFacts {
  return Object.fromEntries([...facts].map(([name, value]) => [name, value.slice(0, MAX_FACT_CHARACTERS)]));
}

export function greetingFor(topology: Topology): Greeting {
  return {
    version: PROTOCOL_VERSION,
    topologyDigest: toHex(topologyDigestOf(topology)),
    facts: shortFacts(Object.entries(topologyFacts(topology))),
    run: randomBytes(8).toString('hex'),
  };
}

export function toHeaders(greeting: Greeting): Record<string, string> {
  return {
    'redoubt-version': String(greeting.version),
    'redoubt-topology': greeting.topologyDigest,
    'redoubt-facts': new URLSearchParams(greeting.facts).toString(),
    'redoubt-run': greeting.run,
  };
}

export function fromHeaders(headers: IncomingHttpHeaders): Greeting {
  return {
    version: Number(headers['redoubt-version']),
    topologyDigest: String(headers['redoubt-topology']),
    facts: shortFacts(new URLSearchParams(String(headers['redoubt-facts']))),
    run: String(headers['redoubt-run']).slice(0, MAX_RUN_CHARACTERS),
  };
}

/** Why the two cannot talk, if they cannot. */
export function difference(ours: Greeting, theirs: Greeting): string | undefined {
  if (theirs.version !== ours.version) {
    const stated = Number.isSafeInteger(theirs.version) ? `version ${theirs.version}` : 'no known version';
    return `it speaks ${stated} of the protocol, and this end speaks version ${ours.version}; run releases that match`;
  }
  if (theirs.topologyDigest === ours.topologyDigest) return undefined;
  const detail = differenceOfFacts(ours.facts, theirs.facts) ?? 'in its sites or its clients';
  return `its topology differs (${detail}); give both ends the same cluster.json`;
}
