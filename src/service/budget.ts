// What requests may make a server read. Each request has an allowance in proportion to its size, and beyond
// that draws on its key's share of the block. Costs are counted in stored bytes, so all servers count alike.
import type { Store } from '../store/store.js';

const KIB = 1024;
const MIB = 1024 * KIB;
const ALLOWANCE = { bytes: KIB, perRequestByte: 16 };
/** What finding a key, and starting a scan, cost beside the bytes that they yield. */
const LOOKUP_COST_BYTES = 64;
const SCAN_COST_BYTES = 16 * KIB;

/**
 * A key's share of one block, for each kind of request. A faulty server can replay repeats and local reads at
 * will, so each kind has its own share, and local reads have a share for each server that introduces them.
 */
export const SHARE_BYTES = { first: 6 * MIB, repeat: 2 * MIB, local: 2 * MIB };

interface Account {
  readonly share: number;
  left: number;
}

/** One request's spending. */
export class Meter {
  /** What the request has drawn from its key's share. */
  drawn = 0;

  constructor(
    private allowance: number,
    private readonly account: Account,
  ) {}

  /** Whether a call that may cost a great deal can start. */
  get hasCredit(): boolean {
    return this.account.left > 0;
  }

  /** Cheap calls go on until the share has been spent twice over, so that costly ones cannot shut them out. */
  get isExhausted(): boolean {
    return this.account.left < -this.account.share;
  }

  affords(bytes: number): boolean {
    return bytes <= this.allowance || this.hasCredit;
  }

  /** Spends everything, whatever had been spent before. */
  exhaust(): void {
    this.allowance = 0;
    this.account.left = Number.NEGATIVE_INFINITY;
    this.drawn = Math.max(this.drawn, this.account.share);
  }

  charge(bytes: number): void {
    const beyond = Math.max(0, bytes - this.allowance);
    this.allowance -= bytes - beyond;
    this.account.left -= beyond;
    this.drawn += beyond;
  }
}

export function unlimitedMeter(): Meter {
  return new Meter(Number.POSITIVE_INFINITY, { share: 1, left: 1 });
}

/** The shares of one block. No share outlives its block, so none is checkpointed. */
export class BlockBudget {
  private readonly accounts = new Map<string, Account>();

  renew(): void {
    if (this.accounts.size > 0) this.accounts.clear();
  }

  meter(kind: keyof typeof SHARE_BYTES, client: number, requestBytes: number, origin = 0): Meter {
    const name = `${kind} ${client} ${origin}`;
    const account = this.accounts.get(name) ?? { share: SHARE_BYTES[kind], left: SHARE_BYTES[kind] };
    this.accounts.set(name, account);
    return new Meter(ALLOWANCE.bytes + ALLOWANCE.perRequestByte * requestBytes, account);
  }
}

/** A store that charges a meter for every read. */
export class MeteredStore implements Store {
  constructor(
    private readonly store: Store,
    private readonly meter: Meter,
  ) {}

  get(key: string): Buffer | undefined {
    const value = this.store.get(key);
    this.meter.charge(LOOKUP_COST_BYTES + (value?.length ?? 0));
    return value;
  }

  *range(from: string, to: string): Iterable<[string, Buffer]> {
    this.meter.charge(SCAN_COST_BYTES);
    for (const entry of this.store.range(from, to)) {
      this.meter.charge(LOOKUP_COST_BYTES + entry[0].length + entry[1].length);
      yield entry;
    }
  }

  put(key: string, value: Buffer): void {
    this.store.put(key, value);
  }

  delete(key: string): void {
    this.store.delete(key);
  }
}
