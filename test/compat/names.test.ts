// Names that releases have stored or exported. The compiler compares a release's declarations with today's,
// as declared/ says, so even a field that few runs ever set is held to its name.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/scratch.js';
import { FORMATS, ROOT } from './formats.js';
import { readPacked } from './packed.js';

/** Returns the compiler's complaints. `edit` changes the release's declarations first. */
function compare(folder: string, edit = (_file: string, text: string) => text): string {
  const scratch = scratchFolder();
  for (const [file, text] of readPacked(join(folder, 'declarations.bin'))) {
    const path = join(scratch, 'released', file);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, edit(file, text));
  }
  cpSync(join(import.meta.dirname, 'declared'), join(scratch, 'declared'), { recursive: true });
  const compilerOptions = {
    target: 'es2023',
    module: 'preserve',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    paths: { 'current/*': [join(ROOT, 'dist/*')], 'released/*': ['./released/*'] },
  };
  writeFileSync(join(scratch, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['declared'] }));
  const compiler = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { status, stdout, stderr } = spawnSync(process.execPath, [compiler], {
    cwd: scratch,
    encoding: 'utf8',
  });
  return status === 0 ? '' : `${stdout}${stderr}It ended with status ${status}`;
}

describe.each(FORMATS)('$name', ({ folder }) => {
  test('every stored field and tag, and every exported type, is still there', () => {
    expect(compare(folder)).toBe('');
  });

  test('a renamed field or tag is named, and a new optional field passes', () => {
    const edits = {
      'links/greeting.d.ts': ['nonce?:', 'oldNonce?:'],
      'transfer/context.d.ts': ["'log-only'", "'old-stage'"],
      'paxos/context.d.ts': ['nextSlot?: number;', ''],
    };
    const complaints = compare(folder, (file, text) => (edits[file] ? text.replace(...edits[file]) : text));
    expect(complaints).toContain('Checkpoint.machine.post.greeting.oldNonce');
    expect(complaints).toContain('TransferState.pins[].stage=old-stage');
    expect(complaints).not.toContain('nextSlot');
  });
});

test.each([
  ['.', ['RedoubtError', 'connect', 'verifyReceipt']],
  ['./attack', ['defineAttack']],
])('the package still exports from %s', async (path, names) => {
  const { exports, bin } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const module = await import(join(ROOT, exports[path].default));
  expect(names.filter((name) => typeof module[name] !== 'function')).toEqual([]);
  expect(exports).toHaveProperty(['./package.json']);
  expect(bin).toHaveProperty('redoubt');
});
