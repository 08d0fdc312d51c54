// Compiles src/ into dist/, first installing the locked dependencies if they are missing or stale.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readFileSync,
  realpathSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const HOW_TO_INSTALL = 'Or, in a clone, run "npm pack", and then "npm install -g" on the file that it makes.';

function run(command, args, advice) {
  const { status, error } = spawnSync(command, args, {
    stdio: ['ignore', process.stderr, process.stderr],
    shell: command === 'npm' && process.platform === 'win32',
  });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  if (status === 0) return;
  if (advice) console.error(advice);
  process.exit(status ?? 1);
}

function dependenciesAreCurrent() {
  const installed = 'node_modules/.package-lock.json';
  if (!existsSync(installed) || !existsSync('node_modules/typescript')) return false;
  // npm writes the two lock files moments apart, in either order.
  return statSync('package-lock.json').mtimeMs < statSync(installed).mtimeMs + 5000;
}

/**
 * The declarations use `Buffer`, and a user's compiler loads Node's types only if it is asked to. The
 * verifier's do not, as it is for browsers too.
 */
function referToNodeTypes() {
  const reference = '/// <reference types="node" />\n';
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  const forNode = Object.entries(exports).filter(([name]) => name !== './verify');
  for (const path of forNode.flatMap(([, entry]) => entry.types ?? [])) {
    const declarations = readFileSync(path, 'utf8');
    if (!declarations.startsWith(reference)) writeFileSync(path, reference + declarations);
  }
}

function installDependencies() {
  console.error('Installing dependencies...');
  // Inside `npm install -g`, npm would inherit the global location and install nothing here.
  const here = ['--global=false', '--location=project', '--prefix=.', '--dry-run=false'];
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
  run('npm', ['ci', ...here, ...flags], `Could not install what the build needs. ${HOW_TO_INSTALL}`);
}

/** Without --install-links, npm before 12 links the global package to a clone that it then removes. */
function isLinkedToPassingClone() {
  const folder = process.platform === 'win32' ? 'node_modules' : 'lib/node_modules';
  const link = join(process.env.npm_config_global_prefix ?? '', folder, 'redoubt-bft');
  const here = realpathSync('.');
  return basename(here).startsWith('git-clone') && existsSync(link) && realpathSync(link) === here;
}

const isInstalling = process.argv.includes('--installed');
const hasCompiler = existsSync('node_modules/typescript');
const isGlobal = process.env.npm_config_global === 'true' || process.env.npm_config_location === 'global';
if (isInstalling && isLinkedToPassingClone()) {
  console.error(
    `This npm needs --install-links to install a package globally from git. Add it. ${HOW_TO_INSTALL}`,
  );
  process.exit(1);
}
if (isInstalling && !hasCompiler && !isGlobal && existsSync('node_modules/.package-lock.json')) {
  console.error('Development packages were left out, so nothing was built. To build, run "npm run build".');
  process.exit(0);
}
if (isInstalling ? !hasCompiler : !dependenciesAreCurrent()) installDependencies();
run(process.execPath, ['node_modules/typescript/bin/tsc']);
referToNodeTypes();
chmodSync('dist/cli/main.js', 0o755);
// npm leaves the lock file out of a package, and `redoubt compose` needs it to build an image.
copyFileSync('package-lock.json', 'dist/locked-dependencies.json');
