// Runs the examples of a docs page as a reader would. A comment at the end of a line is what it prints.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The one change made to an example is a longer timeout, for slow machines. */
export const PATIENCE_SECONDS = 90;

export function examplesIn(page, language) {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8');
  const blocks = [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)].filter((match) => match[1] === language);
  expect(blocks).not.toHaveLength(0);
  return blocks.map((match) => match[2]);
}

async function expectOutput(example, comments, command, args, options) {
  const { stdout } = await promisify(execFile)(command, args, options);
  let rest = stdout;
  for (const [, expected] of example.matchAll(comments)) {
    expect(rest).toContain(expected);
    rest = rest.slice(rest.indexOf(expected) + expected.length);
  }
}

/** A folder in which `redoubt-bft` is installed, and whose `keys/NAME` is this cluster's. */
export function readersFolder(cluster, name) {
  const cwd = join(cluster.dealt.folder, `reader-${name}`);
  for (const folder of ['keys', 'node_modules']) mkdirSync(join(cwd, folder), { recursive: true });
  symlinkSync(cluster.keysDir, join(cwd, 'keys', name));
  symlinkSync(ROOT, join(cwd, 'node_modules', 'redoubt-bft'));
  const env = {
    ...process.env,
    REDOUBT_KEYS: cluster.keysDir,
    NO_COLOR: '1',
    FORCE_COLOR: undefined,
    no_proxy: '*',
  };
  return {
    cwd,
    /** It also shows that nothing keeps the process alive after `close`. */
    script(example) {
      writeFileSync(
        join(cwd, 'example.mjs'),
        example.replace('connect({', `connect({ timeoutMs: ${PATIENCE_SECONDS * 1000},`),
      );
      return expectOutput(example, / \/\/ (.*)$/gm, process.execPath, ['example.mjs'], { cwd, env });
    },
    shell(example) {
      const alias = 'node=$1; main=$2; redoubt() { "$node" "$main" "$@"; }';
      const patient = example.replace(/^redoubt (?!verify)\w+/gm, `$& --timeout ${PATIENCE_SECONDS}`);
      const args = ['-ec', `${alias}\n${patient}`, 'sh', process.execPath, join(ROOT, 'dist/cli/main.js')];
      return expectOutput(example, / # (.*)$/gm, 'sh', args, { cwd, env });
    },
  };
}
