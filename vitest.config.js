import { defineConfig } from 'vitest/config';

// `npm run test:slow` runs what `npm test` leaves out.
export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'slow' ? 'test/slow/**/*.test.ts' : 'test/**/*.test.ts'],
    exclude: mode === 'slow' ? [] : ['test/slow/**'],
    // Tests wait for conditions, so these only bound a hang on a slow machine.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    maxWorkers: 2,
  },
}));
