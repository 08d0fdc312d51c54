// Follows a proof from a receipt's statement, up a seal's Merkle tree, to the bytes that a site signed. The
// servers make these in service/receipt-statement.ts, crypto/merkle.ts and links/seal.ts.
import { sha256 } from '@noble/hashes/sha2.js';
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { type Cursor, DIGEST_BYTES, tryRead, uintBytes } from './encoding.js';

const STATEMENT_PURPOSE = utf8ToBytes('redoubt receipt 1\n');
const SEAL_PURPOSE = utf8ToBytes('redoubt seal 1\n');
/** The position of `receipt` among the kinds of letter. */
const RECEIPT_LETTER = 3;
const LEAF = 0;
const INNER = 1;
const ROOT = 2;
const MAX_LEAVES = 2 ** 32 - 1;
const MAX_PATH_DIGESTS = 12;
const MAX_SIGNATURE_BYTES = 512;

interface Proof {
  number: number;
  partsRoot: Uint8Array;
  signature: Uint8Array;
  to: number;
  index: number;
  count: number;
  path: Uint8Array[];
}

function readProof(cursor: Cursor): Proof {
  return {
    number: cursor.uint(),
    partsRoot: cursor.take(DIGEST_BYTES),
    signature: cursor.bytes(MAX_SIGNATURE_BYTES),
    to: cursor.uint(),
    index: cursor.uint(),
    count: cursor.uint(MAX_LEAVES),
    path: cursor.list(MAX_PATH_DIGESTS, () => cursor.take(DIGEST_BYTES)),
  };
}

function hashNode(kind: number, ...content: Uint8Array[]): Uint8Array {
  return sha256(concatBytes(Uint8Array.of(kind), ...content));
}

/** Undefined unless the path has exactly the length that a tree of `count` leaves gives it. */
function rootAbove(leaf: Uint8Array, { index, count, path }: Proof): Uint8Array | undefined {
  if (index >= count) return undefined;
  const siblings = [...path];
  let node = leaf;
  for (let position = index, last = count - 1; last > 0; position >>>= 1, last >>>= 1) {
    const isLeft = position % 2 === 0;
    // The last node of an odd level moves up unchanged.
    if (isLeft && position === last) continue;
    const sibling = siblings.shift();
    if (!sibling) return undefined;
    node = isLeft ? hashNode(INNER, node, sibling) : hashNode(INNER, sibling, node);
  }
  const countBytes = new Uint8Array(4);
  new DataView(countBytes.buffer).setUint32(0, count);
  return siblings.length === 0 ? hashNode(ROOT, node, countBytes) : undefined;
}

/** The operation and result are hashed as they came, since each has only one encoding. */
export function statementDigest(
  client: number,
  revision: number,
  operation: Uint8Array,
  result: Uint8Array,
): Uint8Array {
  const numbers = [client, revision].map(uintBytes);
  return sha256(concatBytes(STATEMENT_PURPOSE, ...numbers, sha256(operation), sha256(result)));
}

/** What the site must have signed if the proof is true, and the signature that it offers, not yet checked. */
export function followProof(
  clusterId: Uint8Array,
  site: number,
  statement: Uint8Array,
  encodedProof: Uint8Array,
): { signed: Uint8Array; signature: Uint8Array } | undefined {
  const proof = tryRead(encodedProof, readProof);
  if (!proof) return undefined;
  const leaf = hashNode(LEAF, uintBytes(proof.to), uintBytes(RECEIPT_LETTER), statement);
  const lettersRoot = rootAbove(leaf, proof);
  if (!lettersRoot) return undefined;
  const header = [uintBytes(site), uintBytes(proof.number), lettersRoot, proof.partsRoot];
  return { signed: concatBytes(SEAL_PURPOSE, clusterId, ...header), signature: proof.signature };
}
