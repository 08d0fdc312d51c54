// One server's part in moving its site to this release's rules: it decides when to have the `rules` event
// ordered. A server of an earlier release stops at that event, so the site first waits for such servers to be
// upgraded. Nothing here is replicated.

import type { Quorum } from '../../base/quorum.js';
import { LATEST_RULES } from '../../base/rules.js';
import { NEVER } from '../../base/time.js';
import type { Variant } from '../../codec/schema.js';
import { ZERO_DIGEST } from '../../crypto/hash.js';
import type { PeerMessage } from '../messages.js';

type Progress = Variant<PeerMessage, 'progress'>;

/** A server that has been silent for this long is taken to be down, and is not waited for. */
const SILENCE_MS = 5000;
/** No server is waited for once a quorum has waited this long, or a faulty one could keep the old rules. */
const PATIENCE_MS = 10 * 60 * 1000;
const UNREACHED_SLOT = Number.MAX_SAFE_INTEGER;

/**
 * How a server says which rules it knows. Format 1's servers drop a connection that carries a new type of
 * message, but they ignore a claim about a block that they never reach.
 */
export const KNOWN_RULES: Progress = {
  type: 'progress',
  slot: UNREACHED_SLOT,
  digest: String(LATEST_RULES).padStart(ZERO_DIGEST.length, '0'),
};

export class SiteUpgrade {
  private readonly upgraded = new Set<number>();
  private quorumSince = NEVER;

  constructor(
    private readonly quorum: Quorum,
    private readonly otherSeats: number[],
    private readonly startedAt: number,
  ) {}

  /** Whether a quorum has said that it knows this release's rules. */
  get hasQuorum(): boolean {
    return this.quorumSince !== NEVER;
  }

  /** Says whether the message was about rules, and not about a block. */
  hear(seat: number, { slot, digest }: Progress, now: number): boolean {
    if (slot !== UNREACHED_SLOT) return false;
    if (Number(digest) >= LATEST_RULES) this.upgraded.add(seat);
    if (this.upgraded.size + 1 >= this.quorum.intersecting)
      this.quorumSince = Math.min(this.quorumSince, now);
    return true;
  }

  isDue(now: number, heardAt: (seat: number) => number): boolean {
    if (now < this.quorumSince) return false;
    const isDown = (seat: number): boolean => now >= Math.max(heardAt(seat), this.startedAt) + SILENCE_MS;
    const isAwaited = (seat: number): boolean => !this.upgraded.has(seat) && !isDown(seat);
    return !this.otherSeats.some(isAwaited) || now >= this.quorumSince + PATIENCE_MS;
  }
}
