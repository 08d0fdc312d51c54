// What `redoubt-bft/verify` exports. Every name here is kept for ever. Nothing that this file loads uses a
// Node API or compiles code at run time, so it runs in a browser, under a strict content security policy.
import { readSigners } from './cluster.js';
import { checkReceipt } from './receipt.js';
import type { VerifiedReceipt } from './types.js';

export { VerifyError } from './errors.js';
export type { VerifiedReceipt } from './types.js';

/** Text that is not JSON gives undefined, which is then refused as any other wrong value is. */
function parsed(input: unknown): unknown {
  if (typeof input !== 'string') return input;
  try {
    return JSON.parse(input.replace(/^\ufeff/, ''));
  } catch {
    return undefined;
  }
}

/**
 * Checks a receipt offline, against the content of a `cluster.json`. Each may be JSON text, or parsed.
 * Throws a `VerifyError` unless enough of that cluster's sites signed exactly what the receipt says.
 */
export function verifyReceipt(receipt: unknown, cluster: unknown): VerifiedReceipt {
  return checkReceipt(readSigners(parsed(cluster)), parsed(receipt));
}
