import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deriveParts } from '../../src/crypto/reed-solomon.js';
import { derivePartsQuickly } from '../../src/crypto/small-parts.js';

const cases = fc
  .tuple(fc.integer({ min: 3, max: 16 }), fc.integer({ min: 1, max: 200 }))
  .chain(([count, partBytes]) => {
    const indexes = [...Array(count).keys()];
    return fc.record({
      count: fc.constant(count),
      partBytes: fc.constant(partBytes),
      known: fc.subarray(indexes, { minLength: 2, maxLength: count - 1 }),
      bytes: fc.uint8Array({ minLength: count * partBytes, maxLength: count * partBytes }),
    });
  });

test('small parts come out as the module makes them, whichever are known', () => {
  fc.assert(
    fc.property(cases, ({ count, partBytes, known, bytes }) => {
      const parts = new Map(
        known.map((index) => [index, Buffer.from(bytes.buffer, index * partBytes, partBytes)]),
      );
      const missing = [...Array(count).keys()].filter((index) => !parts.has(index));
      const missingData = missing.filter((index) => index < known.length);
      const wanted = missingData.length > 0 ? missingData : missing;
      expect(derivePartsQuickly(parts, wanted, count, partBytes)).toEqual(
        deriveParts(parts, wanted, count, partBytes),
      );
    }),
    { seed: 1, numRuns: 300 },
  );
});
