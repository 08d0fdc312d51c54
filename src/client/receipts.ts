// Receipts as JSON, and their offline check. Every field is covered by the seals or checked against the
// cluster's public keys, so nothing that a verified receipt says is its bearer's word.
import type { Json } from '../apps/app.js';
import { fromStoreKey, type Operation, operation, type Result, result } from '../apps/calls.js';
import { receiptStatement } from '../apps/receipt-statement.js';
import { encode, tryDecode } from '../codec/schema.js';
import { toHex } from '../crypto/hash.js';
import { publicKeys } from '../crypto/real-keys.js';
import { openSealProof } from '../links/seal.js';
import type { SigningCluster } from '../topology/cluster.js';
import { isRecord } from '../topology/key-format.js';
import { at } from '../topology/quorum.js';
import type { Success } from './core.js';
import { RedoubtError } from './errors.js';
import { fromBase64, parseOutput, valueToJson } from './json.js';
import { sitesNeeded } from './reach.js';
import type { Receipt, VerifiedReceipt } from './types.js';

const RECEIPT_VERSION = 1;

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

function bad(cause: string): RedoubtError {
  return new RedoubtError('BAD_RECEIPT', `The receipt is not valid: ${cause}.`);
}

function describeWrite(written: Operation): VerifiedReceipt['operation'] {
  const { type } = written;
  switch (written.type) {
    case 'put':
      return { type, key: fromStoreKey(written.key), ...valueToJson(written.value) };
    case 'delete':
      return { type, key: fromStoreKey(written.key) };
    case 'add':
      return { type, key: fromStoreKey(written.key), amount: Number(written.amount) };
    case 'txn':
      return {
        type,
        expect: written.expect.map(({ key, revision }) => ({ key: fromStoreKey(key), revision })),
        put: written.put.map(({ key, value }) => ({ key: fromStoreKey(key), ...valueToJson(value) })),
        delete: written.delete.map(fromStoreKey),
      };
    case 'invoke':
      return { type, operation: parseOutput(written.input) as Json };
    default:
      throw bad('it is not about a write');
  }
}

function describeResult(outcome: Result): VerifiedReceipt['result'] {
  switch (outcome.type) {
    case 'done':
      return {};
    case 'deleted':
      return { deleted: outcome.existed };
    case 'total':
      return { total: Number(outcome.total) };
    case 'txn':
      return { succeeded: outcome.succeeded };
    case 'output':
      return { result: (parseOutput(outcome.output) as Json | undefined) ?? null };
    default:
      throw bad('its result is not that of a write');
  }
}

function openSeals(cluster: SigningCluster, seals: unknown, statement: Buffer): VerifiedReceipt['seals'] {
  const { topology } = cluster;
  const keys = publicKeys(cluster);
  if (!Array.isArray(seals)) throw bad('it has no list of seals');
  const opened: VerifiedReceipt['seals'] = [];
  for (const seal of seals) {
    const site = topology.sites.find(({ name }) => name === seal?.site);
    if (!site) throw bad('a seal names no site of this cluster');
    if (opened.some((earlier) => earlier.site === site.name))
      throw bad(`it has two seals of site ${site.name}`);
    const proof = fromBase64(seal.proof);
    const signed = proof && openSealProof(keys, site.index, statement, proof);
    if (!signed) throw bad(`site ${site.name} did not sign what it says`);
    const { publicKey } = at(cluster.keys.sites, site.index);
    opened.push({ site: site.name, publicKey, signed: signed.signed, signature: signed.signature });
  }
  const needed = sitesNeeded(topology);
  if (opened.length < needed)
    throw bad(`it has ${opened.length} of the ${needed} seals that this cluster needs`);
  return opened;
}

/** Throws BAD_RECEIPT, with the cause, unless enough of this cluster's sites signed exactly this. */
export function checkReceipt(cluster: SigningCluster, receipt: unknown): VerifiedReceipt {
  if (!isRecord(receipt)) throw bad('it is not a JSON object');
  if (receipt.version !== RECEIPT_VERSION)
    throw bad(`this release reads only receipts of version ${RECEIPT_VERSION}`);
  if (receipt.cluster !== toHex(cluster.clusterId)) throw bad('it is from another cluster');
  const client = cluster.topology.clients.findIndex(({ name }) => name === receipt.client);
  if (client < 0) throw bad('it names no client of this cluster');
  const { revision } = receipt;
  if (typeof revision !== 'number' || !Number.isSafeInteger(revision) || revision < 1) {
    throw bad('its revision is not a whole number');
  }
  const written = tryDecode(operation, fromBase64(receipt.operation) ?? Buffer.alloc(0));
  const outcome = tryDecode(result, fromBase64(receipt.result) ?? Buffer.alloc(0));
  if (!written || !outcome) throw bad('its operation or result is damaged');
  const seals = openSeals(
    cluster,
    receipt.seals,
    receiptStatement(client, written, { revision, result: outcome }),
  );
  const { name } = at(cluster.topology.clients, client);
  return {
    client: name,
    revision,
    operation: describeWrite(written),
    result: describeResult(outcome),
    seals,
  };
}
