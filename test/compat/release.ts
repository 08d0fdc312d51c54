// The last release itself, built from the repository's history, so that tests can run it beside today's code.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from './formats.js';

const COMMIT = '63bc99ac491241c2fe1963aa27c3c42a8939b894';
/** Here it finds today's dependencies. */
const CACHE = join(ROOT, 'node_modules/.cache/redoubt');
const BUILT = join(CACHE, COMMIT);

function build(): void {
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(join(CACHE, 'draft-'));
  const run = (command: string, ...args: string[]) =>
    execFileSync(command, args, { cwd: draft, stdio: 'pipe' });
  try {
    const archive = join(draft, 'source.tar');
    try {
      run('git', '-C', ROOT, 'archive', '--output', archive, COMMIT, 'src', 'package.json', 'tsconfig.json');
    } catch (cause) {
      const advice = 'Run this test in a full clone, or run `git fetch --unshallow` first.';
      throw new Error(`The released commit ${COMMIT} cannot be read from git. ${advice}`, { cause });
    }
    run('tar', '-xf', archive);
    // Today's dependencies may declare other types than it was checked against.
    run(process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'), '--noCheck');
    if (!existsSync(BUILT)) renameSync(draft, BUILT);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** The release's client library, dealer, launcher and control client. */
export async function loadRelease() {
  if (!existsSync(BUILT)) build();
  const names = [
    'client/index',
    'deploy/dealer',
    'deploy/launcher',
    'server/control-client',
    'topology/parse',
  ];
  const urls = names.map((name) => pathToFileURL(join(BUILT, 'dist', `${name}.js`)).href);
  return Object.assign({}, ...(await Promise.all(urls.map((url) => import(url)))));
}
