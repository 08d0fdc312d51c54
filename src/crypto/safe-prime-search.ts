// Searches for safe primes: p = 2q + 1 with q prime too. Nearly all the cost is modular powers on candidates
// that fail, so a deep sieve first removes every candidate where a small prime divides p or q.
import { checkPrimeSync, constants, createPublicKey, publicEncrypt, randomBytes } from 'node:crypto';
import { fromBytes, toBytes } from './modular.js';

/** Candidates sieved at once. At 1024 bits, about five of them are safe primes. */
const WINDOW = 1 << 20;

/** Never ends. Yields a safe prime of exactly `bits` bits, or undefined after each candidate that fails. */
export function* searchSafePrimes(bits: number): Generator<bigint | undefined, never> {
  // A power costs more as primes grow, so a deeper sieve pays.
  const smallPrimes = oddPrimesBelow(Math.round((bits / 1024) ** 3 * 2 ** 20));
  for (;;) {
    const start = randomStart(bits);
    const struck = sieve(start, smallPrimes);
    for (let step = struck.indexOf(0); step >= 0; step = struck.indexOf(0, step + 1)) {
      const candidate = start + 4n * BigInt(step);
      const isSafe = isSafePrime(candidate, bits);
      yield isSafe ? candidate : undefined;
      // Two primes from one window would be close, and their product easy to factor.
      if (isSafe) break;
    }
  }
}

/** It is 3 modulo 4, as safe primes are. Its top two bits are set, so a product of two has full length. */
function randomStart(bits: number): bigint {
  return BigInt.asUintN(bits, fromBytes(randomBytes(Math.ceil(bits / 8)))) | (3n << BigInt(bits - 2)) | 3n;
}

/** Marks each step where a small prime divides p = start + 4·step, or divides p - 1 and so q. */
function sieve(start: bigint, smallPrimes: readonly number[]): Uint8Array {
  const struck = new Uint8Array(WINDOW);
  for (const prime of smallPrimes) {
    const half = (prime + 1) / 2;
    const quarter = (half * half) % prime;
    const remainder = Number(start % BigInt(prime));
    for (let target = 0; target <= 1; target++) {
      const first = ((prime + target - remainder) * quarter) % prime;
      for (let step = first; step < WINDOW; step += prime) struck[step] = 1;
    }
  }
  return struck;
}

function oddPrimesBelow(limit: number): number[] {
  const composite = new Uint8Array(limit);
  const primes: number[] = [];
  for (let value = 3; value < limit; value += 2) {
    if (composite[value]) continue;
    primes.push(value);
    for (let multiple = value * value; multiple < limit; multiple += 2 * value) composite[multiple] = 1;
  }
  return primes;
}

/** `checkPrime` spends 64 powers on every true prime, so it sees only pairs that pass a single one each. */
function isSafePrime(candidate: bigint, bits: number): boolean {
  const pair = [candidate, candidate >> 1n];
  const hasRightLength = candidate >> BigInt(bits) === 0n;
  return hasRightLength && pair.every(passesFermatTest) && pair.every((value) => checkPrimeSync(value));
}

/** Whether 2^(n-2) is the inverse of 2 modulo n. Raw RSA is Node's cheapest power with a new modulus. */
function passesFermatTest(value: bigint): boolean {
  const modulus = toBytes(value);
  const jwk = { kty: 'RSA', n: modulus.toString('base64url'), e: toBytes(value - 2n).toString('base64url') };
  const key = createPublicKey({ key: jwk, format: 'jwk' });
  const power = publicEncrypt({ key, padding: constants.RSA_NO_PADDING }, toBytes(2n, modulus.length));
  return 2n * fromBytes(power) === value + 1n;
}
