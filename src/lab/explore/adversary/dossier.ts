// What a site's faulty servers have overheard between them. It holds only what was addressed to one of them,
// but holds it at once, even while the scheduler keeps it from their replicas.

import { dropOldest } from '../../../base/bounded.js';
import { encode } from '../../../codec/schema.js';
import { type Digest, sha256 } from '../../../crypto/hash.js';
import { cutKey } from '../../../prime/cuts.js';
import {
  type PoSummary,
  type PrimeMessage,
  type Report,
  report as reportCodec,
  reportList,
  type Signatures,
  type Signed,
  type SignedAs,
  type Statement,
} from '../../../prime/messages.js';
import { type Kind, primeKindOf } from './kinds.js';

const MAX_TALLIES = 96;
const MAX_KEPT_OF_A_KIND = 12;

/** A statement that a quorum may sign, and who has. */
export interface Tally<S extends Statement = Statement> {
  statement: S;
  signatures: Signatures;
}

type Tallied = 'prepare' | 'commit' | 'endorsement' | 'newLeader';

export function digestOf(report: Report): Digest {
  return sha256(encode(reportCodec, report));
}

export class Dossier {
  /** The latest view that anyone is known to have entered, and the last slot proposed in it. */
  view = 0;
  slot = 0;
  /** By seat: each correct server's latest summary, and the reports of this view. */
  readonly rows = new Map<number, PoSummary>();
  readonly reports = new Map<number, Report>();
  /** The earliest and the latest messages of each kind. */
  readonly kept = new Map<Kind, PrimeMessage[]>();
  private readonly tallies = new Map<string, Tally>();

  /** Takes a correct server's message. */
  overhear(from: number, message: PrimeMessage): void {
    const kind = primeKindOf(message);
    const kept = this.kept.get(kind) ?? [];
    if (kept.push(message) > MAX_KEPT_OF_A_KIND) kept.splice(MAX_KEPT_OF_A_KIND / 2, 1);
    this.kept.set(kind, kept);

    if (message.type === 'signed') this.overhearSigned(message);
    else if (message.type === 'newLeaderProof') this.enter(message.view);
    else if (message.type === 'report' && message.origin === from && message.view === this.view)
      this.reports.set(from, message.report);
  }

  enter(view: number): void {
    if (view <= this.view) return;
    this.view = view;
    this.reports.clear();
  }

  /** Oldest first. */
  talliesOf<K extends Tallied>(type: K): Tally<SignedAs<K>['statement']>[] {
    return [...this.tallies.values()].filter(
      (tally): tally is Tally<SignedAs<K>['statement']> => tally.statement.type === type,
    );
  }

  private overhearSigned({ signer, statement, proof }: Signed): void {
    switch (statement.type) {
      case 'summary':
        this.rows.set(signer, { signer, statement, proof });
        return;
      case 'prepare':
      case 'commit':
        if (statement.view === this.view) this.slot = statement.slot;
        return this.count(`${statement.view} ${statement.slot} ${cutKey(statement.cut)}`, {
          signer,
          statement,
          proof,
        });
      case 'endorsement':
        return this.count(`${statement.view} ${sha256(encode(reportList, statement.list))}`, {
          signer,
          statement,
          proof,
        });
      case 'newLeader':
        return this.count(`${statement.view}`, { signer, statement, proof });
    }
  }

  private count(subject: string, { signer, statement, proof }: Signed): void {
    const key = `${statement.type} ${subject}`;
    const tally = this.tallies.get(key) ?? { statement, signatures: [] };
    if (!tally.signatures.some((given) => given.signer === signer)) tally.signatures.push({ signer, proof });
    dropOldest(this.tallies.set(key, tally), MAX_TALLIES);
  }
}
