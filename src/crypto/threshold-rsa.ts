// Shoup's threshold RSA ("Practical Threshold Signatures", protocol 1). Any f+1 of a site's servers make
// an ordinary PKCS#1 v1.5 signature. Shares and proofs come from peers: no value of them throws here.
//
// With x the padded message and Δ = n!, server i holds s_i and its share is x^(2Δ·s_i). Interpolating in the
// exponent gives x^(4Δ²·s). The paper shares s = d and finishes with a power a, where 4Δ²·a + e·b = 1. Our
// dealer shares s = a·d instead, so the interpolation times x^b is already the signature.
import { createHash, createPublicKey, type KeyObject, verify } from 'node:crypto';
import { quorumOf } from '../base/quorum.js';
import type { SitePublicKey } from '../topology/cluster.js';
import { sha256 } from './hash.js';
import { invertQuickly } from './lehmer.js';
import { fromBytes, fromHex, gcd, invert, Modulus, toBytes } from './modular.js';

export const PUBLIC_EXPONENT = 65_537n;

/** The DER header that names SHA-256 in a PKCS#1 v1.5 signature. */
const SHA256_DIGEST_INFO = Buffer.from('3031300d060960864801650304020105000420', 'hex');
const CHALLENGE_BYTES = 32;
/** A proof's nonce is this much longer than the modulus, which drowns the challenge times the secret. */
const NONCE_MARGIN_BYTES = 2 * CHALLENGE_BYTES;

/** Δ, and the a and b of 4Δ²·a + e·b = 1 that have b positive. */
export function constantsFor(servers: number): { delta: bigint; a: bigint; b: bigint } {
  let delta = 1n;
  for (let factor = 2; factor <= servers; factor++) delta *= BigInt(factor);
  const scale = 4n * delta * delta;
  const b = invert(PUBLIC_EXPONENT, scale);
  if (b === undefined) throw new RangeError(`A site of ${servers} is too large for the public exponent`);
  return { delta, a: (1n - PUBLIC_EXPONENT * b) / scale, b };
}

/** A site's public key, with all that can be done without a secret. */
export class ThresholdKey {
  readonly modulus: Modulus;
  readonly delta: bigint;
  readonly generator: bigint;
  private readonly b: bigint;
  private readonly key: KeyObject;
  private readonly verifiers: bigint[];

  constructor({ publicKey, generator, verifiers }: SitePublicKey) {
    this.key = createPublicKey(publicKey);
    this.modulus = new Modulus(
      fromBytes(Buffer.from(this.key.export({ format: 'jwk' }).n ?? '', 'base64url')),
    );
    this.generator = fromHex(generator);
    this.verifiers = verifiers.map(fromHex);
    const { delta, b } = constantsFor(verifiers.length);
    this.delta = delta;
    this.b = b;
  }

  /** A challenge, then a response that may carry into one more byte than the nonce has. */
  get proofBytes(): number {
    return CHALLENGE_BYTES + this.modulus.bytes + NONCE_MARGIN_BYTES + 1;
  }

  verify(message: Buffer, signature: Buffer): boolean {
    return signature.length === this.modulus.bytes && verify('sha256', message, this.key, signature);
  }

  /** Uses the first f+1 shares. Undefined if there are fewer, or they do not make a valid signature. */
  combine(message: Buffer, shares: ReadonlyMap<number, Buffer>): Buffer | undefined {
    const { modulus } = this;
    const needed = quorumOf(this.verifiers.length).oneCorrect;
    const seats = [...shares.keys()].slice(0, needed);
    if (seats.length < needed || seats.some((seat) => this.verifiers[seat] === undefined)) return undefined;

    // Negative powers are gathered below the line, so that one inverse serves them all.
    const { common, weights } = lagrangeWeights(seats, this.delta);
    let above = 1n;
    let below = 1n;
    for (const [seat, weight] of weights) {
      const share = this.readShare(shares.get(seat));
      if (share === undefined) return undefined;
      if (weight > 0n) above = modulus.multiply(above, modulus.power(share, weight));
      else below = modulus.multiply(below, modulus.power(share, -weight));
    }
    const inverse = invertQuickly(below, modulus.value);
    if (inverse === undefined) return undefined;
    // A proof fixes only a share's square, so this exponent must be even.
    const interpolated = modulus.power(modulus.multiply(above, inverse), 2n * common);
    const root = modulus.multiply(interpolated, modulus.power(this.pad(message), this.b));
    const signature = toBytes(root, modulus.bytes);
    return this.verify(message, signature) ? signature : undefined;
  }

  /** Checks a proof that the share's square and the seat's verifier hide the same exponent. */
  checkShare(seat: number, message: Buffer, share: Buffer, proof: Buffer): boolean {
    const { modulus } = this;
    const verifier = this.verifiers[seat];
    const value = this.readShare(share);
    if (verifier === undefined || value === undefined || proof.length !== this.proofBytes) return false;
    const claimed = proof.subarray(0, CHALLENGE_BYTES);
    const challenge = fromBytes(claimed);
    const response = fromBytes(proof.subarray(CHALLENGE_BYTES));
    const inverseVerifier = invert(verifier, modulus.value);
    const inverseSquare = invert(modulus.multiply(value, value), modulus.value);
    if (inverseVerifier === undefined || inverseSquare === undefined) return false;

    const base = this.proofBase(message);
    const commitments = [
      modulus.multiply(modulus.power(this.generator, response), modulus.power(inverseVerifier, challenge)),
      modulus.multiply(modulus.power(base, response), modulus.power(inverseSquare, challenge)),
    ];
    return this.challenge(seat, base, value, commitments).equals(claimed);
  }

  /** x: the message's digest, padded as PKCS#1 v1.5 says. */
  pad(message: Buffer): bigint {
    const padded = Buffer.allocUnsafe(this.modulus.bytes).fill(0xff);
    const digestStart = padded.length - 32;
    const infoStart = digestStart - SHA256_DIGEST_INFO.length;
    padded.writeUInt16BE(1);
    padded[infoStart - 1] = 0;
    SHA256_DIGEST_INFO.copy(padded, infoStart);
    padded.write(sha256(message), digestStart, 'latin1');
    return fromBytes(padded);
  }

  /** x^(4Δ), which a correct share's square is a power of. */
  proofBase(message: Buffer): bigint {
    return this.modulus.power(this.pad(message), 4n * this.delta);
  }

  challenge(seat: number, base: bigint, share: bigint, commitments: readonly bigint[]): Buffer {
    const { modulus } = this;
    const statement = [
      modulus.value,
      this.generator,
      this.verifiers[seat] ?? 0n,
      base,
      modulus.multiply(share, share),
    ];
    const hash = createHash('sha256').update('redoubt share proof 1');
    for (const value of [...statement, ...commitments]) hash.update(toBytes(value, modulus.bytes));
    return hash.digest();
  }

  private readShare(share: Buffer | undefined): bigint | undefined {
    if (share?.length !== this.modulus.bytes) return undefined;
    const value = fromBytes(share);
    return value > 0n && value < this.modulus.value ? value : undefined;
  }
}

/** One server's share of its site's private key. */
export class ThresholdSigner {
  private readonly exponent: bigint;

  constructor(
    private readonly key: ThresholdKey,
    private readonly seat: number,
    private readonly secret: bigint,
  ) {
    this.exponent = 2n * key.delta * secret;
  }

  sign(message: Buffer): Buffer {
    const { modulus } = this.key;
    return toBytes(modulus.power(this.key.pad(message), this.exponent), modulus.bytes);
  }

  prove(message: Buffer, share: Buffer): Buffer {
    const { key } = this;
    const { modulus } = key;
    const base = key.proofBase(message);
    // One nonce under two challenges would reveal the secret, so it depends on all that the challenge does.
    const nonce = fromBytes(
      createHash('shake256', { outputLength: modulus.bytes + NONCE_MARGIN_BYTES })
        .update('redoubt share nonce 1')
        .update(toBytes(this.secret, modulus.bytes))
        .update(toBytes(base, modulus.bytes))
        .update(share)
        .digest(),
    );
    const commitments = [modulus.power(key.generator, nonce), modulus.power(base, nonce)];
    const challenge = key.challenge(this.seat, base, fromBytes(share), commitments);
    const response = this.secret * fromBytes(challenge) + nonce;
    return Buffer.concat([challenge, toBytes(response, key.proofBytes - CHALLENGE_BYTES)]);
  }
}

/**
 * Δ times each seat's Lagrange coefficient at zero, which is a whole number; seat i is the point i+1. Their
 * common factor is taken out, so that it costs one power and not one for each share.
 */
function lagrangeWeights(
  seats: readonly number[],
  delta: bigint,
): { common: bigint; weights: [number, bigint][] } {
  const scaled = seats.map((seat): [number, bigint] => {
    let numerator = delta;
    let denominator = 1n;
    for (const other of seats) {
      if (other === seat) continue;
      numerator *= BigInt(other + 1);
      denominator *= BigInt(other - seat);
    }
    return [seat, numerator / denominator];
  });
  const common = scaled.reduce((factor, [, weight]) => gcd(factor, weight < 0n ? -weight : weight), 0n);
  return { common, weights: scaled.map(([seat, weight]) => [seat, weight / common]) };
}
