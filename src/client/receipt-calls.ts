// Calls that want receipts. A seal carries only so many, so the client keeps a bounded number under way
// and holds back the rest, which its other calls pass.

import type { PublicKeys } from '../crypto/keyring.js';
import { openSealProof } from '../links/seal.js';
import { Backlog, type PendingCall } from './backlog.js';
import { type ProofCheck, SealCollector } from './seal-collector.js';

/** More are let go, a request's worth at a time, while fewer than this are under way. */
export const RECEIPT_WINDOW = 3072;

export class ReceiptCalls {
  readonly held = new Backlog();
  /** By call id, for those under way. */
  readonly collectors = new Map<number, SealCollector>();

  constructor(
    private readonly keys: PublicKeys,
    private readonly sitesNeeded: number,
  ) {}

  /** The calls that may now be sent. */
  release(): PendingCall[] {
    const released: PendingCall[] = [];
    while (!this.held.isEmpty && this.collectors.size < RECEIPT_WINDOW) {
      for (const pending of this.held.cut()) {
        this.collectors.set(pending.id, new SealCollector(this.check, this.sitesNeeded));
        released.push(pending);
      }
    }
    return released;
  }

  private readonly check: ProofCheck = (site, statement, proof) =>
    openSealProof(this.keys, site, statement, proof) !== undefined;
}
