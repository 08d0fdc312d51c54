// Remembers recent valid signatures, so that none is checked twice. Only a valid one gets in, and only that
// exact signature by that signer on that message is then recognised: a forgery changes nothing here.
import type { Digest } from './hash.js';

/** The memo holds at least the last this many, and at most twice as many. */
export const MEMO_GENERATION = 2048;

export class SignatureMemo {
  private recent = new Map<string, string>();
  private older = new Map<string, string>();

  /** Calls `isValid` only for a signature that is not remembered. */
  check(signer: number, message: Digest, signature: Buffer, isValid: () => boolean): boolean {
    const key = message + signer;
    const known = this.recent.get(key) ?? this.older.get(key);
    if (known?.length === signature.length && known === signature.toString('latin1')) return true;
    if (!isValid()) return false;
    this.remember(signer, message, signature);
    return true;
  }

  remember(signer: number, message: Digest, signature: Buffer): void {
    if (this.recent.size >= MEMO_GENERATION) {
      this.older = this.recent;
      this.recent = new Map();
    }
    this.recent.set(message + signer, signature.toString('latin1'));
  }
}
