// Arithmetic modulo a large odd number, with the costly powers done by OpenSSL. Only `power` with a large
// exponent hides its timing; everything else here is for public values.
import { createDiffieHellman, type DiffieHellman } from 'node:crypto';
import { invert as invertOrThrow } from '@noble/curves/abstract/modular.js';

/** Below this exponent, BigInt beats the fixed cost of a call into OpenSSL. */
const SMALL_EXPONENT = 1n << 9n;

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

/** The inverse of `value` modulo `modulus`, or undefined if they share a factor, as a peer's share may. */
export function invert(value: bigint, modulus: bigint): bigint | undefined {
  try {
    return invertOrThrow(value, modulus);
  } catch {
    return undefined;
  }
}

export function gcd(left: bigint, right: bigint): bigint {
  let [larger, smaller] = [left, right];
  while (smaller !== 0n) [larger, smaller] = [smaller, larger % smaller];
  return larger;
}
