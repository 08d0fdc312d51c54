// The modular inverse for combining shares, which a write to three sites does 8 to 12 times. At 2,048 bits it
// takes 0.1 ms of processor time and noble's takes 0.37, which would add 2 to 3% to the 118 ms of such a write.
// Every other inverse is noble's, through `invert` in modular.ts.

/** Leading bits that Lehmer's algorithm works on; its sums and products stay exact in a double. */
const LEADING_BITS = 50;

/**
 * The inverse of `value` modulo `modulus`, or undefined if they share a factor. This is Lehmer's form of
 * Euclid's algorithm: it finds a run of quotients from the leading bits alone, and applies them all at once.
 */
export function invertQuickly(value: bigint, modulus: bigint): bigint | undefined {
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
