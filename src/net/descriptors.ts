// A process may open only so many files and sockets. Its storage and its neighbours get theirs first, so
// that no number of clients can keep a site from its work.

/** Node's own, the data folder's and the merging thread's, with a few for name lookups and closing sockets. */
const OWN_DESCRIPTORS = 40;
const MIN_CALLERS = 4;
const MIN_HANDSHAKES = 6;
const MAX_HANDSHAKES = 256;
const MAX_METRICS = 64;

export interface DescriptorShares {
  /** Client and status connections. */
  callers: number;
  /** Kept for connections that have not proved a key, which also use whatever callers leave. */
  handshakes: number;
  /** Connections to the metrics port. */
  metrics: number;
  /** Below this limit, the shares add up to more than there is. */
  leastLimit: number;
}

export function shareDescriptors(limit: number, neighbours: number): DescriptorShares {
  const reserved = OWN_DESCRIPTORS + 2 * neighbours;
  const spare = limit - reserved;
  const handshakes = Math.min(MAX_HANDSHAKES, Math.max(MIN_HANDSHAKES, Math.floor(spare / 32)));
  const metrics = Math.min(MAX_METRICS, Math.max(2, Math.floor(spare / 64)));
  const callers = Math.max(MIN_CALLERS, spare - handshakes - metrics);
  return { callers, handshakes, metrics, leastLimit: reserved + handshakes + metrics + MIN_CALLERS };
}

export const UNLIMITED = shareDescriptors(Number.POSITIVE_INFINITY, 0);
