// Reed-Solomon for small parts. Each call into the module builds its matrix and copies a large table, which
// costs far more than coding a few hundred bytes. The code is linear, so we ask the module once for the
// coefficients, by giving it unit vectors, and then do the sums here.
import { dropOldest } from '../base/bounded.js';
import { deriveParts } from './reed-solomon.js';

/** Past this many byte products, the module is the quicker. */
const MAX_PRODUCTS = 16_384;
const MAX_MATRICES = 64;
/** The module's field: x^8 + x^4 + x^3 + x^2 + 1. */
const FIELD_POLYNOMIAL = 0x11d;

const matrices = new Map<string, Map<number, Buffer>>();
const productTables: Uint8Array[] = [];

function productsOf(factor: number): Uint8Array {
  const table = new Uint8Array(256);
  for (let byte = 1; byte < 256; byte++) {
    const doubled = (table[byte >> 1] as number) << 1;
    table[byte] = (doubled > 255 ? doubled ^ FIELD_POLYNOMIAL : doubled) ^ (byte & 1 ? factor : 0);
  }
  return table;
}

/** For each wanted part, the factor of each known one. */
function matrixFor(known: number[], wanted: readonly number[], count: number): Map<number, Buffer> {
  const name = `${count} ${known} ${wanted}`;
  let matrix = matrices.get(name);
  if (!matrix) {
    const unitOf = (index: number): Buffer => Buffer.from(known.map((other) => Number(other === index)));
    matrix = deriveParts(new Map(known.map((index) => [index, unitOf(index)])), wanted, count, known.length);
    dropOldest(matrices.set(name, matrix), MAX_MATRICES);
  }
  return matrix;
}

function addMultiple(sum: Buffer, part: Buffer, factor: number): void {
  productTables[factor] ??= productsOf(factor);
  const products = productTables[factor];
  for (let offset = 0; offset < sum.length; offset++) {
    sum[offset] = (sum[offset] as number) ^ (products[part[offset] as number] as number);
  }
}

/** Gives what `deriveParts` gives, by the quicker way. */
export function derivePartsQuickly(
  known: ReadonlyMap<number, Buffer>,
  wanted: readonly number[],
  count: number,
  partBytes: number,
): Map<number, Buffer> {
  if (known.size * wanted.length * partBytes > MAX_PRODUCTS)
    return deriveParts(known, wanted, count, partBytes);
  const parts = [...known.values()];
  const derived = new Map<number, Buffer>();
  for (const [index, factors] of matrixFor([...known.keys()], wanted, count)) {
    const sum = Buffer.allocUnsafe(partBytes).fill(0);
    for (const [column, part] of parts.entries()) addMultiple(sum, part, factors.readUInt8(column));
    derived.set(index, sum);
  }
  return derived;
}
