// Checks RSA signatures: PKCS#1 v1.5 with SHA-256 (RFC 8017, 8.2.2). It builds the one padded digest that a
// signature may open to, and compares. It never parses what a signature opens to, which is how forgeries pass.
import { pow } from '@noble/curves/abstract/modular.js';
import { bitLen, bytesToNumberBE, equalBytes } from '@noble/curves/utils.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { type Cursor, fromBase64, tryRead } from './encoding.js';

const PEM = /^-----BEGIN PUBLIC KEY-----([^-]+)-----END PUBLIC KEY-----\s*$/;
const RSA_ENCRYPTION = hexToBytes('300d06092a864886f70d0101010500');
const SHA256_DIGEST_INFO = hexToBytes('3031300d060960864801650304020105000420');
const MIN_PADDING_BYTES = 8;
const INTEGER = 0x02;
const BIT_STRING = 0x03;
const SEQUENCE = 0x30;

export interface RsaKey {
  modulus: bigint;
  exponent: bigint;
}

/** Steps into a DER element, and returns its content's length. */
function enter(cursor: Cursor, tag: number): number {
  cursor.require(cursor.byte() === tag);
  const first = cursor.byte();
  return first < 128 ? first : Number(bytesToNumberBE(cursor.take(first - 128)));
}

function readPublicKeyInfo(cursor: Cursor): RsaKey {
  const integer = (): bigint => bytesToNumberBE(cursor.take(enter(cursor, INTEGER)));
  enter(cursor, SEQUENCE);
  cursor.require(equalBytes(cursor.take(RSA_ENCRYPTION.length), RSA_ENCRYPTION));
  enter(cursor, BIT_STRING);
  const unusedBits = cursor.byte();
  cursor.require(unusedBits === 0);
  enter(cursor, SEQUENCE);
  return { modulus: integer(), exponent: integer() };
}

/** Undefined unless it is an RSA public key, in the PEM form that the dealer writes. */
export function readRsaKey(pem: string): RsaKey | undefined {
  const der = fromBase64(PEM.exec(pem)?.[1]?.replace(/\s/g, ''));
  return der && tryRead(der, readPublicKeyInfo);
}

export function isSignedBy(
  { modulus, exponent }: RsaKey,
  message: Uint8Array,
  signature: Uint8Array,
): boolean {
  const length = Math.ceil(bitLen(modulus) / 8);
  const tail = concatBytes(Uint8Array.of(0), SHA256_DIGEST_INFO, sha256(message));
  const paddingBytes = length - 2 - tail.length;
  if (signature.length !== length || paddingBytes < MIN_PADDING_BYTES) return false;
  const padded = concatBytes(Uint8Array.of(0, 1), new Uint8Array(paddingBytes).fill(0xff), tail);
  const value = bytesToNumberBE(signature);
  return value < modulus && pow(value, exponent, modulus) === bytesToNumberBE(padded);
}
