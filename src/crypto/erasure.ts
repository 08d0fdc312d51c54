// Erasure coding: data becomes `count` parts of one size, and any `needed` of them give it back.
// Decoding cannot tell a wrong part from a right one; callers check parts or the result against a digest.
import { derivePartsQuickly } from './small-parts.js';

export interface ErasureCode {
  readonly count: number;
  readonly needed: number;
}

export const MAX_PARTS = 64;

/** The data is framed as its length, itself, and zeros up to a multiple of `needed`. */
const LENGTH_BYTES = 4;

/** The size of each part for data of this length. */
export function partBytesOf(dataBytes: number, code: ErasureCode): number {
  return Math.ceil((LENGTH_BYTES + dataBytes) / code.needed);
}

function isValid({ count, needed }: ErasureCode): boolean {
  return (
    Number.isInteger(count) &&
    Number.isInteger(needed) &&
    needed >= 1 &&
    needed <= count &&
    count <= MAX_PARTS
  );
}

function range(from: number, to: number): number[] {
  return Array.from({ length: to - from }, (_, offset) => from + offset);
}

/** The parts may share memory with each other: treat them as read-only. */
export function encodeParts(data: Buffer, code: ErasureCode): Buffer[] {
  const { count, needed } = code;
  if (!isValid(code)) throw new RangeError(`There is no erasure code that needs ${needed} of ${count} parts`);
  const partBytes = partBytesOf(data.length, code);
  const framed = Buffer.allocUnsafe(partBytes * needed);
  framed.writeUInt32BE(data.length);
  data.copy(framed, LENGTH_BYTES);
  framed.fill(0, LENGTH_BYTES + data.length);
  if (needed === 1) return range(0, count).map(() => framed);

  const dataParts = range(0, needed).map((index) =>
    framed.subarray(index * partBytes, (index + 1) * partBytes),
  );
  const parityParts = derivePartsQuickly(
    new Map(dataParts.entries()),
    range(needed, count),
    count,
    partBytes,
  );
  return [...dataParts, ...parityParts.values()];
}

/** Uses the `needed` parts of lowest index. Undefined if there are too few, or they frame no data. */
export function decodeParts(parts: ReadonlyMap<number, Buffer>, code: ErasureCode): Buffer | undefined {
  if (!isValid(code)) return undefined;
  const { count, needed } = code;
  const known = new Map<number, Buffer>();
  for (let index = 0; index < count && known.size < needed; index++) {
    const part = parts.get(index);
    if (part) known.set(index, part);
  }
  const [first] = known.values();
  if (!first || known.size < needed || first.length * needed < LENGTH_BYTES) return undefined;
  if ([...known.values()].some((part) => part.length !== first.length)) return undefined;
  return unframe(
    needed === 1 ? Buffer.from(first) : joinData(known, count, first.length),
    first.length,
    code,
  );
}

function joinData(known: ReadonlyMap<number, Buffer>, count: number, partBytes: number): Buffer {
  const missing = range(0, known.size).filter((index) => !known.has(index));
  const framed = Buffer.allocUnsafe(partBytes * known.size);
  for (const [index, part] of [...known, ...derivePartsQuickly(known, missing, count, partBytes)]) {
    if (index < known.size) part.copy(framed, index * partBytes);
  }
  return framed;
}

/** Accepts only the framing that `encodeParts` gives. */
function unframe(framed: Buffer, partBytes: number, code: ErasureCode): Buffer | undefined {
  const length = framed.readUInt32BE();
  if (partBytesOf(length, code) !== partBytes) return undefined;
  if (framed.subarray(LENGTH_BYTES + length).some((byte) => byte !== 0)) return undefined;
  return framed.subarray(LENGTH_BYTES, LENGTH_BYTES + length);
}
