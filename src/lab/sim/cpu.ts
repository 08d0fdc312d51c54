// What work costs in virtual time. Without a cost model a turn is nearly free, which suits tests of
// correctness; with one, servers queue for their cores, which suits measurements.
import type { PublicKeys, ServerKeys } from '../../crypto/keyring.js';
import type { Clock } from '../clock.js';

export interface CostModel {
  /** `each`: every server and device has a core of its own. A number: all of them share that many. */
  cores: 'each' | number;
  turnMs: number;
  /** What a turn costs besides when cores are shared, since it then starts with cold caches. */
  switchMs: number;
  /** For each message sent or received, and for each of its kilobytes. */
  messageMs: number;
  kilobyteMs: number;
  signMs: number;
  verifyMs: number;
  shareMs: number;
  combineMs: number;
  verifySiteMs: number;
  /** Making or checking a share's proof. */
  proofMs: number;
  /** How long a commit blocks its server. It uses no core. */
  syncMs: number;
}

export const NOMINAL_COSTS: CostModel = {
  cores: 'each',
  turnMs: 0.1,
  switchMs: 0,
  messageMs: 0,
  kilobyteMs: 0,
  signMs: 0,
  verifyMs: 0,
  shareMs: 0,
  combineMs: 0,
  verifySiteMs: 0,
  proofMs: 0,
  syncMs: 0.5,
};

/** Roughly Node 20 on one core of a cloud machine, with Ed25519, RSA-2048, TLS and LMDB. */
export const TYPICAL_COSTS: CostModel = {
  cores: 'each',
  turnMs: 0.05,
  switchMs: 1,
  messageMs: 0.025,
  kilobyteMs: 0.008,
  signMs: 0.022,
  verifyMs: 0.07,
  shareMs: 2.1,
  combineMs: 0.5,
  verifySiteMs: 0.05,
  proofMs: 7,
  syncMs: 0.6,
};

export function describeCosts(costs: CostModel): string {
  const cores =
    costs.cores === 'each'
      ? 'a core for each server'
      : `${costs.cores} cores shared by all servers, at ${costs.switchMs} ms a switch`;
  return (
    `${cores}; in ms, ${costs.turnMs} a turn, ${costs.messageMs} a message and ${costs.kilobyteMs} a kB ` +
    `(each way), ${costs.signMs} to sign and ${costs.verifyMs} to verify, ${costs.shareMs} a share, ` +
    `${costs.combineMs} to combine, ${costs.verifySiteMs} to verify a seal, ${costs.proofMs} a share proof, ` +
    `${costs.syncMs} a disk sync; clients are free`
  );
}

type Verify = PublicKeys['verifyServer'];

const MAX_REMEMBERED_SIGNATURES = 16_384;

/** Adds up what one process does, until the total is taken. */
export class Meter {
  private spentMs = 0;
  private readonly verified = new Set<string>();

  constructor(private readonly costs: CostModel) {}

  message(bytes: number, copies = 1): void {
    this.spentMs += copies * (this.costs.messageMs + (bytes / 1000) * this.costs.kilobyteMs);
  }

  takeTurn(): number {
    const { turnMs, switchMs, cores } = this.costs;
    const spentMs = this.spentMs + turnMs + (cores === 'each' ? 0 : switchMs);
    this.spentMs = 0;
    return spentMs;
  }

  publicKeys(keys: PublicKeys): PublicKeys {
    const { verifyMs, verifySiteMs } = this.costs;
    return {
      clusterId: keys.clusterId,
      verifyServer: this.chargingOnce(verifyMs, keys.verifyServer.bind(keys)),
      verifyClient: this.chargingOnce(verifyMs, keys.verifyClient.bind(keys)),
      verifySite: this.chargingOnce(verifySiteMs, keys.verifySite.bind(keys)),
    };
  }

  serverKeys(keys: ServerKeys): ServerKeys {
    const { signMs, shareMs, combineMs, proofMs } = this.costs;
    return {
      ...this.publicKeys(keys),
      sign: this.charging(signMs, (message) => {
        const signature = keys.sign(message);
        if (signMs > 0) this.isNew(signature);
        return signature;
      }),
      signShare: this.charging(shareMs, keys.signShare.bind(keys)),
      combineShares: this.charging(combineMs, keys.combineShares.bind(keys)),
      proveShare: this.charging(proofMs, keys.proveShare.bind(keys)),
      checkShare: this.charging(proofMs, keys.checkShare.bind(keys)),
    };
  }

  private isNew(signature: Buffer): boolean {
    if (this.verified.size >= MAX_REMEMBERED_SIGNATURES) this.verified.clear();
    const { size } = this.verified;
    return this.verified.add(signature.toString('latin1', 0, 16)).size > size;
  }

  /** The real keyring remembers what it has verified, or signed. */
  private chargingOnce(costMs: number, verify: Verify): Verify {
    if (costMs === 0) return verify;
    return (signer, message, signature) => {
      if (this.isNew(signature)) this.spentMs += costMs;
      return verify(signer, message, signature);
    };
  }

  private charging<A extends unknown[], R>(costMs: number, action: (...args: A) => R): (...args: A) => R {
    if (costMs === 0) return action;
    return (...args) => {
      this.spentMs += costMs;
      return action(...args);
    };
  }
}

/** Work that runs when a core is free, and says how long it holds the core. */
export interface Job {
  run(): number;
  done(): void;
}

export class Cores {
  /** A process has at most one job waiting. */
  private readonly waiting: Job[] = [];

  constructor(
    private readonly clock: Clock,
    private free: number,
  ) {}

  submit(job: Job): void {
    if (this.free === 0) {
      this.waiting.push(job);
      return;
    }
    this.free--;
    this.clock.after(job.run(), () => {
      this.free++;
      const next = this.waiting.shift();
      if (next) this.submit(next);
      job.done();
    });
  }
}
