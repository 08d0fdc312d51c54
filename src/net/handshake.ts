// What both ends state once TLS has proved who they are: the protocol's version, and a digest of each
// part of the topology. Ends that differ do not connect, and each can name the difference.
import { randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { plain } from '../codec/plain.js';
import { encode } from '../codec/schema.js';
import { sha256, toHex } from '../crypto/hash.js';
import type { Topology } from '../topology/topology.js';

export const PROTOCOL_VERSION = 1;

const PART_DIGEST_CHARACTERS = 16;
const MAX_RUN_CHARACTERS = 32;

export interface Greeting {
  version: number;
  /** A digest of each top-level field. */
  topology: Map<string, string>;
  /** Random, to tell one run of a process from the next. */
  run: string;
}

export function greetingFor(topology: Topology): Greeting {
  const parts = new Map<string, string>();
  for (const [field, value] of Object.entries({ app: undefined, ...topology })) {
    parts.set(field, toHex(sha256(encode(plain(), value))).slice(0, PART_DIGEST_CHARACTERS));
  }
  return { version: PROTOCOL_VERSION, topology: parts, run: randomBytes(8).toString('hex') };
}

export function toHeaders(greeting: Greeting): Record<string, string> {
  return {
    'redoubt-version': String(greeting.version),
    'redoubt-topology': [...greeting.topology].map((part) => part.join('=')).join(','),
    'redoubt-run': greeting.run,
  };
}

export function fromHeaders(headers: IncomingHttpHeaders): Greeting {
  const parts = String(headers['redoubt-topology']).split(',');
  return {
    version: Number(headers['redoubt-version']),
    topology: new Map(parts.map((part) => part.split('=', 2) as [string, string])),
    run: String(headers['redoubt-run']).slice(0, MAX_RUN_CHARACTERS),
  };
}

/** Why the two cannot talk, if they cannot. It repeats no text from the other end. */
export function difference(ours: Greeting, theirs: Greeting): string | undefined {
  if (theirs.version !== ours.version) {
    const stated = Number.isSafeInteger(theirs.version) ? `version ${theirs.version}` : 'no known version';
    return `it speaks ${stated} of the protocol, and this end speaks version ${ours.version}; run releases that match`;
  }
  const fields = [...ours.topology.keys()];
  const differing = fields.filter((field) => theirs.topology.get(field) !== ours.topology.get(field));
  if (differing.length === 0) return undefined;
  return `its topology differs in ${differing.join(' and ')}; give both ends the same cluster.json`;
}
