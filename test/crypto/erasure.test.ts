import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeParts, encodeParts, MAX_PARTS, partBytesOf } from '../../src/crypto/erasure.js';
import { engineBytes, MAX_ENGINE_BYTES } from '../../src/crypto/reed-solomon.js';

const noise = (outputLength) => createHash('shake256', { outputLength }).update('noise').digest();
const lastParts = (parts, needed) => new Map([...parts.entries()].slice(-needed));
const codes = fc
  .integer({ min: 1, max: MAX_PARTS })
  .chain((count) => fc.record({ count: fc.constant(count), needed: fc.integer({ min: 1, max: count }) }));

describe('erasure codes', () => {
  it('gives the data back from any parts that are enough, and from no fewer', () => {
    const choices = codes.chain((code) => {
      const size = { minLength: code.needed, maxLength: code.needed };
      return fc.tuple(fc.constant(code), fc.shuffledSubarray([...Array(code.count).keys()], size));
    });
    const property = fc.property(
      choices,
      fc.uint8Array({ maxLength: 600, size: 'max' }),
      ([code, chosen], bytes) => {
        const data = Buffer.from(bytes);
        const parts = encodeParts(data, code);
        expect(parts.map((part) => part.length)).toEqual(
          Array(code.count).fill(partBytesOf(data.length, code)),
        );
        const entries = chosen.map((index) => [index, parts[index]]);
        expect(decodeParts(new Map(entries), code)?.equals(data)).toBe(true);
        expect(decodeParts(new Map(entries.slice(1)), code)).toBeUndefined();
      },
    );
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it.each([
    [4, 1],
    [4, 2],
    [4, 4],
    [64, 22],
  ])('carries nothing, and 3 MiB, in %i parts of which %i are needed', (count, needed) => {
    for (const data of [Buffer.alloc(0), noise(3 * 1024 * 1024)]) {
      const parts = encodeParts(data, { count, needed });
      expect(decodeParts(lastParts(parts, needed), { count, needed })?.equals(data)).toBe(true);
    }
  });

  it('bounds its WebAssembly memory under sizes that fragment it', () => {
    const data = noise(300_000);
    const calls = fc.sample(fc.tuple(codes, fc.nat(data.length)), { seed: 3, numRuns: 250, unbiased: true });
    const sizes = calls.map(([code, length]) => {
      const slice = data.subarray(0, length);
      expect(decodeParts(lastParts(encodeParts(slice, code), code.needed), code)?.equals(slice)).toBe(true);
      return engineBytes();
    });
    expect(Math.max(...sizes)).toBeLessThanOrEqual(MAX_ENGINE_BYTES);
    expect(sizes.some((size, index) => size < sizes[index - 1])).toBe(true);
  });

  it('decodes hostile parts to nothing, or to data that encodes to those very parts', () => {
    const small = fc.integer({ min: -1, max: 5 });
    const part = fc.uint8Array({ max: 1, maxLength: 4 }).map((bytes) => Buffer.from(bytes));
    let decoded = 0;
    const property = fc.property(small, small, fc.array(fc.tuple(small, part)), (count, needed, entries) => {
      const parts = new Map(entries);
      const data = decodeParts(parts, { count, needed });
      if (!data) return;
      decoded++;
      const matching = encodeParts(data, { count, needed }).filter((again, index) =>
        parts.get(index)?.equals(again),
      );
      expect(matching.length).toBeGreaterThanOrEqual(needed);
    });
    fc.assert(property, { seed: 2, numRuns: 8000 });
    expect(decoded).toBeGreaterThan(0);
  });
});
