// How each kind of link cuts a bundle, and which servers carry which part (thesis 5.4).

import { at } from '../base/at.js';
import { quorumOf } from '../base/quorum.js';
import { MIN_SEAL_GAP_MS, SEAL_OVERHEAD_BYTES_PER_MS } from '../base/tuning.js';
import type { ErasureCode } from '../crypto/erasure.js';
import type { Topology } from '../topology/topology.js';

const WHOLE: ErasureCode = { count: 1, needed: 1 };

export function sizeOf(topology: Topology, site: number): number {
  return at(topology.sites, site).servers.length;
}

/** The most of `count` parts, dealt round a site in turn, that its faulty servers can be given. */
function mostInFaultyHands(count: number, size: number): number {
  const { faulty } = quorumOf(size);
  return faulty * Math.floor(count / size) + Math.min(faulty, count % size);
}

export function codeBetween(topology: Topology, from: number, to: number): ErasureCode {
  const senders = sizeOf(topology, from);
  const receivers = sizeOf(topology, to);
  switch (topology.link) {
    case 'erasure': {
      const count = Math.max(senders, receivers);
      return {
        count,
        needed: count - mostInFaultyHands(count, senders) - mostInFaultyHands(count, receivers),
      };
    }
    case 'hub':
    case 'hub-immediate':
      // Every receiver hears every part, so only faulty senders can lose one.
      return { count: senders, needed: senders - quorumOf(senders).faulty };
    case 'forwarder':
    case 'blink':
      return WHOLE;
  }
}

const PART_OVERHEAD_BYTES = 420;

/** The least time between a site's seals under load. */
export function sealGapMs(topology: Topology, site: number): number {
  const others = topology.sites.filter(({ index }) => index !== site);
  const parts = others.reduce((sum, { index }) => sum + codeBetween(topology, site, index).count, 0);
  return Math.max(MIN_SEAL_GAP_MS, Math.ceil((parts * PART_OVERHEAD_BYTES) / SEAL_OVERHEAD_BYTES_PER_MS));
}

/**
 * A *rota* spares work that only a few servers need do: they take it in rotation, as `turn` rises, and the
 * rest step in if they are late. This is a seat's place on the rota, from 0.
 */
export function rankOnRota(seat: number, size: number, turn: number): number {
  return (seat + size - (turn % size)) % size;
}

export function isOnRota(seat: number, size: number, turn: number, count: number): boolean {
  return rankOnRota(seat, size, turn) < count;
}
