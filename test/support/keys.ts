// Keys for tests, dealt from public primes so that no test waits for a search.
import { deal } from '../../src/deploy/dealer/dealer.js';
import type { Topology } from '../../src/topology/topology.js';
import { PUBLIC_PRIMES } from './public-primes.js';

export { PUBLIC_PRIMES };

/** Deals 2048-bit keys, for up to seven sites. */
export function dealForTest(topology: Topology, dir: string): Promise<void> {
  return deal(topology, dir, { primes: PUBLIC_PRIMES });
}
