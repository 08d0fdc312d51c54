// Compiles src/ into dist/, first installing the locked dependencies if they are missing or stale.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args) {
  const { status, error } = spawnSync(command, args, {
    stdio: ['ignore', process.stderr, process.stderr],
    shell: command === 'npm' && process.platform === 'win32',
  });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

function dependenciesAreCurrent() {
  const installed = 'node_modules/.package-lock.json';
  if (!existsSync(installed) || !existsSync('node_modules/typescript')) return false;
  // npm writes the two lock files moments apart, in either order.
  return statSync('package-lock.json').mtimeMs < statSync(installed).mtimeMs + 5000;
}

/** The declarations use `Buffer`, and a user's compiler loads Node's types only if it is asked to. */
function referToNodeTypes() {
  const reference = '/// <reference types="node" />\n';
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const path of Object.values(exports).flatMap((entry) => entry.types ?? [])) {
    const declarations = readFileSync(path, 'utf8');
    if (!declarations.startsWith(reference)) writeFileSync(path, reference + declarations);
  }
}

if (process.argv.includes('--installed')) {
  // An install without development packages has nothing to compile with.
  if (!existsSync('node_modules/typescript')) process.exit(0);
} else if (!dependenciesAreCurrent()) {
  console.error('Installing dependencies...');
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']);
}
run(process.execPath, ['node_modules/typescript/bin/tsc']);
referToNodeTypes();
chmodSync('dist/cli/main.js', 0o755);
// npm leaves the lock file out of a package, and `redoubt compose` needs it to build an image.
copyFileSync('package-lock.json', 'dist/locked-dependencies.json');
