// How each kind of link cuts a bundle, and which servers carry which part (thesis 5.4).
import type { ErasureCode } from '../crypto/erasure.js';
import { at, quorumOf } from '../topology/quorum.js';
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

const MIN_SEAL_GAP_MS = 50;
/** Seals are paced so that the signatures and paths in their parts take no more of the uplink than this. */
const OVERHEAD_BYTES_PER_MS = 160;
const PART_OVERHEAD_BYTES = 420;

/** The least time between a site's seals under load. */
export function sealGapMs(topology: Topology, site: number): number {
  const others = topology.sites.filter(({ index }) => index !== site);
  const parts = others.reduce((sum, { index }) => sum + codeBetween(topology, site, index).count, 0);
  return Math.max(MIN_SEAL_GAP_MS, Math.ceil((parts * PART_OVERHEAD_BYTES) / OVERHEAD_BYTES_PER_MS));
}

/** A duty goes round a site's seats as `turn` rises. This is a seat's place in line for it, from 0. */
export function rankOnDuty(seat: number, size: number, turn: number): number {
  return (seat + size - (turn % size)) % size;
}

export function isOnDuty(seat: number, size: number, turn: number, count: number): boolean {
  return rankOnDuty(seat, size, turn) < count;
}
