// Notices when this server's state has parted from its site's, as can happen if the user's state machine is
// not deterministic. If f+1 peers give another digest for one block, at least one of them is correct. Nothing
// here is replicated.

import { dropOldest } from '../../base/bounded.js';
import type { Digest } from '../../crypto/hash.js';

const MAX_REMEMBERED_BLOCKS = 2048;

export class Divergence {
  private readonly own = new Map<number, Digest>();
  /** Each peer's oldest claim about a block that we have yet to execute. */
  private readonly claims = new Map<number, { slot: number; digest: Digest }>();
  private readonly dissenters = new Set<number>();
  private slot = 0;
  hasDiverged = false;

  constructor(private readonly oneCorrect: number) {}

  executed(slot: number, digest: Digest): void {
    this.slot = slot;
    dropOldest(this.own.set(slot, digest), MAX_REMEMBERED_BLOCKS);
    for (const [seat, claim] of this.claims) this.claimed(seat, claim.slot, claim.digest);
  }

  claimed(seat: number, slot: number, digest: Digest): void {
    if (slot > this.slot) {
      if (slot < (this.claims.get(seat)?.slot ?? Number.POSITIVE_INFINITY))
        this.claims.set(seat, { slot, digest });
      return;
    }
    this.claims.delete(seat);
    const ours = this.own.get(slot);
    if (ours === undefined) return;
    if (ours === digest) this.dissenters.delete(seat);
    else this.dissenters.add(seat);
    this.hasDiverged ||= this.dissenters.size >= this.oneCorrect;
  }
}
