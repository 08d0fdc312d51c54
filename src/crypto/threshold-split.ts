// The dealer's half of threshold RSA: makes a site's key from two safe primes and splits it among its servers.
// The private exponent exists only inside this function.
import { createPublicKey } from 'node:crypto';
import { quorumOf } from '../base/quorum.js';
import type { SitePublicKey } from '../topology/cluster.js';
import { fromBytes, invert, Modulus, toBytes } from './modular.js';
import { constantsFor, PUBLIC_EXPONENT } from './threshold-rsa.js';

export type RandomBytes = (length: number) => Buffer;

/** Drawing this many more bytes than a range needs makes the bias of reducing into it negligible. */
const BIAS_MARGIN_BYTES = 16;

export function splitSiteKey(
  [p, q]: readonly [bigint, bigint],
  servers: number,
  random: RandomBytes,
): { publicKey: SitePublicKey; shares: bigint[] } {
  const modulus = new Modulus(p * q);
  const randomBelow = (limit: bigint): bigint => fromBytes(random(modulus.bytes + BIAS_MARGIN_BYTES)) % limit;
  // The order of the group of squares, where all the scheme's arithmetic happens.
  const order = (p >> 1n) * (q >> 1n);
  const privateExponent = invert(PUBLIC_EXPONENT, order);
  if (p === q || privateExponent === undefined)
    throw new RangeError('A site needs two different safe primes');

  // The constant a is negative, so adding the order brings the product into range.
  const secret = ((constantsFor(servers).a * privateExponent) % order) + order;
  const highToLow = [...Array.from({ length: quorumOf(servers).faulty }, () => randomBelow(order)), secret];
  const shares = Array.from({ length: servers }, (_, seat) =>
    highToLow.reduce((sum, coefficient) => (sum * BigInt(seat + 1) + coefficient) % order, 0n),
  );

  // With safe primes, all but a negligible few squares generate the whole group.
  const generator = modulus.power(randomBelow(modulus.value), 2n);
  const key = {
    kty: 'RSA',
    n: toBytes(modulus.value).toString('base64url'),
    e: toBytes(PUBLIC_EXPONENT).toString('base64url'),
  };
  const publicKey = {
    publicKey: createPublicKey({ key, format: 'jwk' }).export({ type: 'spki', format: 'pem' }).toString(),
    generator: generator.toString(16),
    verifiers: shares.map((share) => modulus.power(generator, share).toString(16)),
  };
  return { publicKey, shares };
}
