import { spawnSync } from 'node:child_process';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const root = dirname(fileURLToPath(import.meta.url));
const source = join(root, 'src', sep);

// Tests import from src/, but run the compiled code, as the real processes that they start do. Node runs
// that about twice as fast as Vitest's transformed modules, which matters to the simulator.
const compiled = {
  name: 'compiled',
  enforce: 'pre',
  buildStart() {
    spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { cwd: root, stdio: 'inherit' });
  },
  resolveId(id, importer) {
    const path = importer && id.startsWith('.') ? resolve(dirname(importer), id) : '';
    return path.startsWith(source) ? join(root, 'dist', path.slice(source.length)) : undefined;
  },
};

// `npm run test:slow` runs what `npm test` leaves out.
export default defineConfig(({ mode }) => ({
  plugins: [compiled],
  test: {
    include: [mode === 'slow' ? 'test/slow/**/*.test.ts' : 'test/**/*.test.ts'],
    exclude: mode === 'slow' ? [] : ['test/slow/**'],
    server: { deps: { external: [/\/dist\//] } },
    // Tests wait for conditions, so these only bound a hang on a slow machine.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    // One real cluster is enough to keep two cores busy.
    maxWorkers: mode === 'slow' ? 1 : 2,
    // Short-lived workers spend more on inlining than it saves them.
    execArgv: ['--no-turbo-inlining'],
  },
}));
