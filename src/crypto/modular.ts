// Arithmetic modulo a large odd number, with the costly powers done by OpenSSL. Only `power` with a large
// exponent hides its timing; everything else here is for public values.
import { createDiffieHellman, type DiffieHellman } from 'node:crypto';

/** Below this exponent, BigInt beats the fixed cost of a call into OpenSSL. */
const SMALL_EXPONENT = 1n << 9n;
/** Leading bits that Lehmer's algorithm works on; its sums and products stay exact in a double. */
const LEADING_BITS = 50;

export function fromHex(hex: string): bigint {
  return BigInt(`0x0${hex}`);
}

export function fromBytes(bytes: Buffer): bigint {
  return fromHex(bytes.toString('hex'));
}

/** Big-endian, padded to `length` if that is longer than the value. */
export function toBytes(value: bigint, length = 0): Buffer {
  const hex = value.toString(16);
  return Buffer.from(hex.padStart(Math.max(2 * length, hex.length + (hex.length % 2)), '0'), 'hex');
}

export class Modulus {
  readonly bytes: number;
  private engine: DiffieHellman | undefined;

  constructor(readonly value: bigint) {
    this.bytes = toBytes(value).length;
  }

  multiply(left: bigint, right: bigint): bigint {
    return (left * right) % this.value;
  }

  /** The base is below the modulus, and the exponent is not negative. */
  power(base: bigint, exponent: bigint): bigint {
    if (exponent < SMALL_EXPONENT) return this.powerBySquaring(base, exponent);
    if (base <= 1n) return base;
    if (base === this.value - 1n) return exponent % 2n === 0n ? 1n : base;
    // Diffie-Hellman is the one modular power that Node offers, and it does not mind a composite modulus.
    this.engine ??= createDiffieHellman(toBytes(this.value));
    this.engine.setPrivateKey(toBytes(exponent));
    const input = toBytes(base, this.bytes);
    try {
      const result = fromBytes(this.engine.computeSecret(input));
      if (result > 1n) return result;
    } catch {
      // It refuses a result of 0, 1 or -1, which only someone who can factor the modulus could bring about.
    }
    // Some releases of Node refuse by returning no bytes.
    return this.powerBySquaring(base, exponent);
  }

  private powerBySquaring(base: bigint, exponent: bigint): bigint {
    if (exponent === 0n) return 1n;
    let result = base;
    for (const bit of exponent.toString(2).slice(1)) {
      result = this.multiply(result, result);
      if (bit === '1') result = this.multiply(result, base);
    }
    return result;
  }
}

/**
 * The inverse of `value` modulo `modulus`, or undefined if they share a factor. This is Lehmer's form of
 * Euclid's algorithm: it finds a run of quotients from the leading bits alone, and applies them all at once.
 */
export function invert(value: bigint, modulus: bigint): bigint | undefined {
  // Throughout, larger = largerFactor * value and smaller = smallerFactor * value, modulo the modulus.
  let [larger, smaller] = [modulus, value % modulus];
  let [largerFactor, smallerFactor] = [0n, 1n];
  let shift = modulus.toString(16).length * 4;
  while (smaller !== 0n) {
    shift = leadingShift(larger, shift);
    const [a, b, c, d] = euclidSteps(larger, smaller, BigInt(shift));
    [larger, smaller] = [a * larger + b * smaller, c * larger + d * smaller];
    [largerFactor, smallerFactor] = [
      a * largerFactor + b * smallerFactor,
      c * largerFactor + d * smallerFactor,
    ];
  }
  if (larger !== 1n) return undefined;
  return largerFactor < 0n ? largerFactor + modulus : largerFactor;
}

/** How far to shift a value to leave about LEADING_BITS, given a shift that leaves no more than that. */
function leadingShift(value: bigint, atMost: number): number {
  let shift = atMost;
  while (shift > 0) {
    const spare = LEADING_BITS - Math.ceil(Math.log2(Number(value >> BigInt(shift)) + 1));
    shift = Math.max(0, shift - Math.max(0, spare));
    if (spare < LEADING_BITS) break;
  }
  return shift;
}

/** The matrix of as many of Euclid's steps as the leading bits decide, and at least one. */
function euclidSteps(larger: bigint, smaller: bigint, shift: bigint): [bigint, bigint, bigint, bigint] {
  let x = Number(larger >> shift);
  let y = Number(smaller >> shift);
  let [a, b, c, d] = [1, 0, 0, 1];
  while (y + c !== 0 && y + d !== 0) {
    // The true quotient lies between these two, whatever the remaining bits are.
    const quotient = Math.floor((x + a) / (y + c));
    if (quotient !== Math.floor((x + b) / (y + d))) break;
    [a, c] = [c, a - quotient * c];
    [b, d] = [d, b - quotient * d];
    [x, y] = [y, x - quotient * y];
  }
  return b === 0 ? [0n, 1n, 1n, -(larger / smaller)] : [BigInt(a), BigInt(b), BigInt(c), BigInt(d)];
}

export function gcd(left: bigint, right: bigint): bigint {
  let [larger, smaller] = [left, right];
  while (smaller !== 0n) [larger, smaller] = [smaller, larger % smaller];
  return larger;
}
