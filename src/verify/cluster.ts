// Who may sign a cluster's receipts, as its `cluster.json` says. Only the fields that decide this are read.
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { at } from '../base/at.js';
import { quorumOf } from '../base/quorum.js';
import { badCluster } from './errors.js';

const FORMAT_VERSION = 1;

/** All that a receipt is checked against. Sites and clients are signed for by their place in these lists. */
export interface Signers {
  /** In hex. */
  clusterId: string;
  sites: { name: string; publicKey: string }[];
  sitesNeeded: number;
  clients: string[];
}

interface Description {
  topology: { wideArea: string; sites: { name: string }[]; clients: { name: string }[] };
  keys: { sites: { publicKey: string }[] };
}

export function signersOf(clusterId: string, { topology, keys }: Description): Signers {
  return {
    clusterId,
    sites: topology.sites.map(({ name }, index) => ({ name, publicKey: at(keys.sites, index).publicKey })),
    sitesNeeded: topology.wideArea === 'prime' ? quorumOf(topology.sites.length).oneCorrect : 1,
    clients: topology.clients.map(({ name }) => name),
  };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function wrongField(name: string): Error {
  return badCluster(`its field ${name} is missing or wrong`);
}

/** Whether it is a list of at least one record, each with text in this field. */
function isListWith(field: string, list: unknown): list is Record<string, string>[] {
  const hasField = (item: unknown): boolean => isRecord(item) && typeof item[field] === 'string';
  return Array.isArray(list) && list.length > 0 && list.every(hasField);
}

export function readSigners(content: unknown): Signers {
  if (!isRecord(content)) throw badCluster('it is not a JSON object. Give its content, not its path');
  if (content.version !== FORMAT_VERSION)
    throw badCluster(`this release reads only format version ${FORMAT_VERSION}`);
  const { topology, keys, ca } = content;
  if (!isRecord(keys) || !isListWith('publicKey', keys.sites) || !Array.isArray(keys.clients))
    throw wrongField('keys');
  if (!isRecord(topology)) throw wrongField('topology');
  if (topology.wideArea !== 'paxos' && topology.wideArea !== 'prime') throw wrongField('topology.wideArea');
  if (!isListWith('name', topology.sites) || topology.sites.length !== keys.sites.length)
    throw wrongField('topology.sites');
  if (!isListWith('name', topology.clients) || topology.clients.length !== keys.clients.length)
    throw wrongField('topology.clients');

  // The id is the hash of the public keys, as `clusterIdOf` makes it.
  const sites = keys.sites.map(({ publicKey, generator, verifiers }) => [publicKey, generator, verifiers]);
  const named = JSON.stringify(['redoubt cluster 1', ca, keys.servers, keys.clients, sites]);
  const clusterId = bytesToHex(sha256(utf8ToBytes(named)));
  if (clusterId !== content.clusterId) throw badCluster('its public keys do not match its id');
  return signersOf(clusterId, content as unknown as Description);
}
