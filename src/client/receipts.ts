// Receipts as JSON, and their offline check. That is the one in verify/, with this library's errors and Buffers.

import { at } from '../base/at.js';
import { encode } from '../codec/schema.js';
import { toHex } from '../crypto/hash.js';
import { type Operation, operation, result } from '../service/calls.js';
import type { SigningCluster } from '../topology/cluster.js';
import { signersOf } from '../verify/cluster.js';
import { VerifyError } from '../verify/errors.js';
import { checkReceipt as checkAgainstSigners, RECEIPT_VERSION } from '../verify/receipt.js';
import type { Success } from './core.js';
import { RedoubtError } from './errors.js';
import type { Receipt, VerifiedReceipt } from './types.js';

export function toReceipt(
  cluster: SigningCluster,
  client: number,
  written: Operation,
  success: Success,
): Receipt {
  const { topology } = cluster;
  return {
    version: RECEIPT_VERSION,
    cluster: toHex(cluster.clusterId),
    client: at(topology.clients, client).name,
    revision: success.revision,
    operation: encode(operation, written).toString('base64'),
    result: encode(result, success.result).toString('base64'),
    seals: success.seals.map(({ site, proof }) => ({
      site: at(topology.sites, site).name,
      proof: proof.toString('base64'),
    })),
  };
}

/** Throws BAD_RECEIPT, with the cause, unless enough of this cluster's sites signed exactly this. */
export function checkReceipt(cluster: SigningCluster, receipt: unknown): VerifiedReceipt {
  try {
    const verified = checkAgainstSigners(signersOf(toHex(cluster.clusterId), cluster), receipt);
    const seals = verified.seals.map((seal) => ({
      ...seal,
      signed: Buffer.from(seal.signed),
      signature: Buffer.from(seal.signature),
    }));
    return { ...verified, seals };
  } catch (error) {
    throw error instanceof VerifyError ? new RedoubtError(error.code, error.message) : error;
  }
}
