import { checkPrimeSync } from 'node:crypto';
import { pow } from '@noble/curves/abstract/modular.js';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { invertQuickly } from '../../src/crypto/lehmer.js';
import { gcd, invert, Modulus } from '../../src/crypto/modular.js';
import { findSafePrimes } from '../../src/crypto/safe-primes.js';
import { PUBLIC_PRIMES } from '../support/public-primes.js';

const [p, q] = PUBLIC_PRIMES;
const n = p * q;
const anySize = fc.integer({ min: 1, max: 2100 }).chain((bits) => fc.bigInt(0n, 1n << BigInt(bits)));

describe('modular arithmetic', () => {
  it('inverts, in both ways, exactly the values that share no factor with the modulus', () => {
    const property = fc.property(anySize, anySize, (value, base) => {
      const modulus = base + 2n;
      const inverse = invertQuickly(value, modulus);
      if (inverse !== invert(value, modulus)) return false;
      if (gcd(value, modulus) !== 1n) return inverse === undefined;
      return inverse >= 0n && inverse < modulus && (inverse * value) % modulus === 1n;
    });
    const edges = [0n, 1n, 2n, n - 1n, n, p, 1n << 2000n].map((value) => [value, n - 2n]);
    fc.assert(property, { seed: 1, numRuns: 2000, examples: edges });
  });

  it('agrees with another implementation of powers, also where OpenSSL refuses', () => {
    const modulus = new Modulus(n);
    const order = (p - 1n) * (q - 1n);
    for (const base of [0n, 1n, 2n, p, n - 1n, n / 3n]) {
      for (const exponent of [0n, 1n, 511n, 512n, 513n, order, (n << 520n) + 1n]) {
        expect(modulus.power(base, exponent)).toBe(pow(base, exponent, n));
      }
    }
  });
});

describe('safe primes', () => {
  it('finds safe primes of full length, far apart, and reports each', async () => {
    const found = [];
    const primes = await findSafePrimes(3, 528, { onFound: (count) => found.push(count) });
    expect(found).toEqual([1, 2, 3]);
    expect(new Set(primes.map((prime) => prime >> 400n)).size).toBe(3);
    for (const prime of primes) {
      expect([prime >> 526n, checkPrimeSync(prime), checkPrimeSync((prime - 1n) / 2n)]).toEqual([
        3n,
        true,
        true,
      ]);
    }
  });
});
