// Which bundles from one site have been delivered, so that none is delivered twice. This is replicated state.
import { dropOldest } from '../../base/bounded.js';
import type { Part, SignedSeal } from '../messages.js';
import { GREETING_NUMBER } from '../seal.js';

/** Bundles of seals this far below the highest are too late to matter. */
const SEAL_WINDOW = 512;
const MAX_DELIVERED = 3 * SEAL_WINDOW;

export interface Inbound {
  /** The highest seal that has arrived, which also proves that the site has a history. */
  latest?: SignedSeal;
  delivered: Set<string>;
  /** Leaky buckets for opening this site's letters, by who brought them: the site itself, or a relay. */
  openedUntil?: Map<number, number>;
}

export function newInbound(): Inbound {
  return { delivered: new Set() };
}

export function bundleName({ number, bundleIndex, lettersRoot }: Part): string {
  return number === GREETING_NUMBER ? `${lettersRoot}${bundleIndex}` : `${number}.${bundleIndex}`;
}

export function isWanted({ latest, delivered }: Inbound, name: string, number: number): boolean {
  const isStale = number !== GREETING_NUMBER && number + SEAL_WINDOW <= (latest?.number ?? 0);
  return !isStale && !delivered.has(name);
}

export function markDelivered(inbound: Inbound, name: string, seal: SignedSeal): void {
  if (seal.number > (inbound.latest?.number ?? GREETING_NUMBER)) inbound.latest = seal;
  dropOldest(inbound.delivered.add(name), MAX_DELIVERED);
}
