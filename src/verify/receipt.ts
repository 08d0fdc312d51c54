// The offline check of a receipt, for Node and browsers alike. Every field is covered by the seals or checked
// against the cluster's public keys, so nothing that a verified receipt says is its bearer's word.
import { hexToBytes } from '@noble/hashes/utils.js';
import { readOperation, readResult } from './calls.js';
import { isRecord, type Signers } from './cluster.js';
import { fromBase64, tryRead } from './encoding.js';
import { badCluster, badReceipt } from './errors.js';
import { isSignedBy, readRsaKey } from './rsa.js';
import { followProof, statementDigest } from './seal.js';
import type { VerifiedReceipt } from './types.js';

export const RECEIPT_VERSION = 1;

function openSeals(signers: Signers, seals: unknown, statement: Uint8Array): VerifiedReceipt['seals'] {
  if (!Array.isArray(seals)) throw badReceipt('it has no list of seals');
  const opened: VerifiedReceipt['seals'] = [];
  for (const seal of seals) {
    const index = signers.sites.findIndex(({ name }) => name === seal?.site);
    const site = signers.sites[index];
    if (!site) throw badReceipt('a seal names no site of this cluster');
    const { name, publicKey } = site;
    if (opened.some((earlier) => earlier.site === name)) throw badReceipt(`it has two seals of site ${name}`);
    const key = readRsaKey(publicKey);
    if (!key) throw badCluster(`site ${name} has no RSA public key`);
    const proof = fromBase64(seal.proof);
    const claim = proof && followProof(hexToBytes(signers.clusterId), index, statement, proof);
    if (!claim || !isSignedBy(key, claim.signed, claim.signature))
      throw badReceipt(`site ${name} did not sign what it says`);
    opened.push({ site: name, publicKey, ...claim });
  }
  if (opened.length < signers.sitesNeeded)
    throw badReceipt(`it has ${opened.length} of the ${signers.sitesNeeded} seals that this cluster needs`);
  return opened;
}

/** Throws BAD_RECEIPT, with the cause, unless enough of these sites signed exactly this. */
export function checkReceipt(signers: Signers, receipt: unknown): VerifiedReceipt {
  if (!isRecord(receipt)) throw badReceipt('it is not a JSON object');
  if (receipt.version !== RECEIPT_VERSION)
    throw badReceipt(`this release reads only receipts of version ${RECEIPT_VERSION}`);
  if (receipt.cluster !== signers.clusterId) throw badReceipt('it is from another cluster');
  const { client, revision } = receipt;
  if (typeof client !== 'string' || !signers.clients.includes(client))
    throw badReceipt('it names no client of this cluster');
  if (typeof revision !== 'number' || !Number.isSafeInteger(revision) || revision < 1)
    throw badReceipt('its revision is not a whole number');
  const operation = fromBase64(receipt.operation) ?? new Uint8Array();
  const result = fromBase64(receipt.result) ?? new Uint8Array();
  const describeOperation = tryRead(operation, readOperation);
  const describeResult = tryRead(result, readResult);
  if (!describeOperation || !describeResult) throw badReceipt('its operation or result is damaged');
  const statement = statementDigest(signers.clients.indexOf(client), revision, operation, result);
  const seals = openSeals(signers, receipt.seals, statement);
  return { client, revision, operation: describeOperation(), result: describeResult(), seals };
}
