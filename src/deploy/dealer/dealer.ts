// The trusted dealer: makes every key of a cluster at once, and writes `cluster.json` and one file of secrets
// for each party. The sites' private exponents and the certificate authority's key are never written.
import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { extname } from 'node:path';
import { sha256, toHex } from '../../crypto/hash.js';
import { findSafePrimes } from '../../crypto/safe-primes.js';
import { clusterIdOf } from '../../topology/cluster.js';
import { InputError } from '../../topology/input-error.js';
import { updateSettings } from '../../topology/key-folder.js';
import { CLUSTER_FILE, formatCluster, formatSecrets, secretsFileName } from '../../topology/key-format.js';
import { commonNameOf, partiesOf } from '../../topology/party.js';
import { readBoundedFile } from '../../topology/text-file.js';
import { DEFAULT_KEY_BITS, MAX_APP_BYTES, type Topology } from '../../topology/topology.js';
import { requireWritableFolder } from '../checks.js';
import { CertificateAuthority } from './certificates.js';
import { finishDealing, type KeyFile, publish, refuseToOverwrite } from './folder.js';
import { dealSigningKeys } from './keys.js';

export interface DealOptions {
  /** Called as the search for safe primes starts, and after each one. */
  onProgress?: (found: number, total: number) => void;
  /** Safe primes to use instead of searching: two for each site, each half as long as the key. */
  primes?: readonly bigint[];
  /** Replaces the topology's `keyBits`. */
  bits?: number;
  /** Stops the search, leaving no keys behind. */
  signal?: AbortSignal | undefined;
}

/** Refuses a folder that already holds keys. If an earlier dealing was cut short there, completes or replaces it. */
export async function deal(topology: Topology, keysDir: string, options: DealOptions = {}): Promise<void> {
  const bits = options.bits ?? topology.keyBits ?? DEFAULT_KEY_BITS;
  const appFile = readAppFile(topology);
  const dealt: Topology = { ...topology, keyBits: bits, ...(appFile && { app: appFile.name }) };
  requireWritableFolder(keysDir, '--keys');
  if (finishDealing(keysDir)) {
    updateSettings(keysDir, dealt);
    return;
  }
  const secretsFiles = partiesOf(dealt).map((party) => secretsFileName(party, dealt));
  refuseToOverwrite(keysDir, [CLUSTER_FILE, ...secretsFiles, ...(appFile ? [appFile.name] : [])]);
  const primes = await primesFor(topology.sites.length, bits, options);
  mkdirSync(keysDir, { recursive: true });
  publish(keysDir, [...makeKeyFiles(dealt, primes), ...(appFile ? [appFile] : [])]);
}

function readAppFile({ app, appDigest }: Topology): KeyFile | undefined {
  if (app === undefined) return undefined;
  const content = readBoundedFile(app, MAX_APP_BYTES, 'The topology names it as its app.');
  if (toHex(sha256(content)) !== appDigest)
    throw new InputError(`${app} changed while it was being read. Try again.`);
  return { name: `app${extname(app)}`, content, isSecret: false };
}

async function primesFor(sites: number, bits: number, options: DealOptions): Promise<readonly bigint[]> {
  const { primes, onProgress, signal } = options;
  if (primes?.some((prime) => prime >> BigInt(bits / 2 - 2) !== 3n)) {
    throw new RangeError(`A key of ${bits} bits needs primes of ${bits / 2} bits, with the top two set`);
  }
  if (primes) return primes;
  const total = 2 * sites;
  onProgress?.(0, total);
  return findSafePrimes(total, bits / 2, { signal, onFound: (found) => onProgress?.(found, total) });
}

function makeKeyFiles(topology: Topology, primes: readonly bigint[]): KeyFile[] {
  const { keys, servers, clients } = dealSigningKeys(topology, primes, randomBytes);
  const authority = new CertificateAuthority(topology.name);
  const ca = authority.certificate;
  const cluster = { topology, keys, ca, clusterId: clusterIdOf(keys, ca) };
  const secretsFiles = partiesOf(topology).map((party): KeyFile => {
    const tls = authority.issue(commonNameOf(party), party.role === 'server' || party.role === 'device');
    const secrets = {
      ...(party.role === 'server' && servers[party.index]),
      ...(party.role === 'client' && clients[party.index]),
      tls,
    };
    return {
      name: secretsFileName(party, topology),
      content: formatSecrets(cluster, party, secrets),
      isSecret: true,
    };
  });
  return [{ name: CLUSTER_FILE, content: formatCluster(cluster), isSecret: false }, ...secretsFiles];
}
