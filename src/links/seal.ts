// What a site's threshold signature covers, and the proof that one letter lay under it.
import { digest, encode, struct, tryDecode, uint } from '../codec/schema.js';
import { type Digest, sha256 } from '../crypto/hash.js';
import type { PublicKeys } from '../crypto/keyring.js';
import { leafDigest, type MerkleTree, rootFromPath } from '../crypto/merkle.js';
import {
  type LetterContent,
  letter,
  merklePath,
  rsaSignature,
  type SealHeader,
  type SignedSeal,
  type Sites,
  sealHeader,
} from './messages.js';

const PURPOSE = 'redoubt seal 1\n';

/** Seals made before a site knows its history have this number, and can carry only its greeting. */
export const GREETING_NUMBER = 0;

export function signedBytes(clusterId: Digest, header: SealHeader): Buffer {
  return Buffer.concat([Buffer.from(PURPOSE + clusterId, 'latin1'), encode(sealHeader, header)]);
}

export function isSealed(keys: PublicKeys, seal: SignedSeal): boolean {
  return keys.verifySite(seal.site, signedBytes(keys.clusterId, seal), seal.signature);
}

const letterProof = struct({
  number: uint,
  partsRoot: digest,
  signature: rsaSignature,
  to: uint,
  index: uint,
  count: uint,
  path: merklePath,
});

export function proveLetter(
  seal: SignedSeal,
  letters: MerkleTree,
  count: number,
  index: number,
  to: Sites,
): Buffer {
  const { number, partsRoot, signature } = seal;
  return encode(letterProof, { number, partsRoot, signature, to, index, count, path: letters.path(index) });
}

export interface OpenedProof {
  /** The bytes that the site signed, and its ordinary RSA signature of them. */
  signed: Buffer;
  signature: Buffer;
}

export function openLetterProof(
  keys: PublicKeys,
  site: number,
  content: LetterContent,
  encodedProof: Buffer,
): OpenedProof | undefined {
  const proof = tryDecode(letterProof, encodedProof);
  if (!proof) return undefined;
  const { number, partsRoot, signature, to, index, count, path } = proof;
  const lettersRoot = rootFromPath(leafDigest(encode(letter, { to, content })), index, count, path);
  if (lettersRoot === undefined) return undefined;
  const signed = signedBytes(keys.clusterId, { site, number, lettersRoot, partsRoot });
  return keys.verifySite(site, signed, signature) ? { signed, signature } : undefined;
}

/** Checks that a site sealed the statement of a receipt. */
export function openSealProof(
  keys: PublicKeys,
  site: number,
  statement: Buffer,
  proof: Buffer,
): OpenedProof | undefined {
  return openLetterProof(keys, site, { type: 'receipt', digest: sha256(statement) }, proof);
}
