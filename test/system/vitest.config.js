// Tests that need Docker or the npm registry, and so are no part of `npm test`.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/system/*.system.ts'],
    testTimeout: 600_000,
    hookTimeout: 900_000,
    fileParallelism: false,
    reporters: ['verbose'],
    // Each step builds on the one before.
    bail: 1,
  },
});
