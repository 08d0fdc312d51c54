// Gathers the sites' seals for one call's receipt. A seal proves itself, so one server's copy is enough,
// but it can be checked only once the call's result is known, and it may arrive before that.
import type { Effect } from '../service/receipt-statement.js';

export interface SiteSeal {
  site: number;
  proof: Buffer;
}

/** Whether `proof` shows that the site sealed the statement. */
export type ProofCheck = (site: number, statement: Buffer, proof: Buffer) => boolean;

export class SealCollector {
  readonly seals: SiteSeal[] = [];
  private known: { effect: Effect; statement: Buffer } | undefined;
  /** By server. */
  private readonly unchecked = new Map<number, SiteSeal>();

  constructor(
    private readonly check: ProofCheck,
    private readonly sitesNeeded: number,
  ) {}

  offer(server: number, seal: SiteSeal): void {
    this.unchecked.set(server, seal);
  }

  expect(effect: Effect, statement: Buffer): void {
    this.known = { effect, statement };
  }

  /** The call's effect, once enough sites have sealed it. */
  proven(): Effect | undefined {
    if (!this.known) return undefined;
    for (const seal of this.unchecked.values()) {
      if (this.seals.length === this.sitesNeeded) break;
      const isNew = !this.seals.some(({ site }) => site === seal.site);
      if (isNew && this.check(seal.site, this.known.statement, seal.proof)) this.seals.push(seal);
    }
    this.unchecked.clear();
    return this.seals.length >= this.sitesNeeded ? this.known.effect : undefined;
  }
}
