// Builds a copy of the project that holds every mutant at once, each behind a switch, and tests that Node
// can import as they are.
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transform } from 'sucrase';
import { survey } from './operators.js';

/** Folders of `src/`. The tests of each are in the folder of that name under `test/`. */
export const SUBJECTS = ['storage', 'service', 'paxos', 'prime', 'transfer', 'links', 'replica'];
const SWITCH = new URL('switch.js', import.meta.url);

export function hash(text) {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

function sourcesUnder(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((path) => path.replaceAll('\\', '/'));
  return paths.filter((path) => path.endsWith('.ts') && !path.endsWith('.d.ts')).sort();
}

function wrapping({ index, becomes }) {
  const isOn = `$mutants.isOn(${index})`;
  if (becomes === 'one less') return [`(-${isOn} + $mutants.reached(${index}, `, '))'];
  if (typeof becomes === 'boolean')
    return [`(${isOn} ? ${becomes} : $mutants.condition(${index}, ${becomes}, `, '))'];
  return [`(${isOn} ? 0 : $mutants.reached(${index}, `, '))'];
}

function instrumented(code, mutants, loops) {
  const spans = [
    ...loops.map(({ start, end }) => ({ start, end, around: ['{ $mutants.step(); ', '}'] })),
    ...mutants.map((mutant) => ({ ...mutant, around: wrapping(mutant) })),
  ].sort((left, right) => left.start - right.start || right.end - left.end);
  const pieces = code.split('');
  for (const { start, end, around } of spans.toReversed()) {
    pieces[start] = around[0] + pieces[start];
    pieces[end - 1] += around[1];
  }
  return `import * as $mutants from '${SWITCH}'; ${pieces.join('')}`;
}

function copyCode(root, copy) {
  const mutants = [];
  const counts = new Map();
  let allCode = '';
  cpSync(join(root, 'dist'), join(copy, 'src'), { recursive: true });
  symlinkSync(join(copy, 'src'), join(copy, 'dist'), 'junction');
  for (const source of sourcesUnder(join(root, 'src'))) {
    const path = join(copy, 'src', source.replace(/ts$/, 'js'));
    const code = readFileSync(path, 'utf8');
    const [subject] = source.split('/');
    allCode += code;
    if (!SUBJECTS.includes(subject)) continue;
    const found = survey(code);
    const own = found.mutants.map((mutant, offset) => {
      const count = counts.set(mutant.name, (counts.get(mutant.name) ?? 0) + 1).get(mutant.name);
      const name = count > 1 ? `${mutant.name} (${count})` : mutant.name;
      return { ...mutant, name, subject, source, code: hash(mutant.code), index: mutants.length + offset };
    });
    mutants.push(...own);
    writeFileSync(path, instrumented(code, own, found.loops));
  }
  return { mutants, codeHash: hash(allCode + mutants.map(({ name }) => name)) };
}

/** Returns each test file's hash, and one of everything that they share. */
function copyTests(root, copy) {
  const files = new Map();
  let support = '';
  cpSync(join(root, 'test'), join(copy, 'test'), { recursive: true });
  for (const source of sourcesUnder(join(root, 'test'))) {
    const text = readFileSync(join(root, 'test', source), 'utf8');
    const { code } = transform(text, { transforms: ['typescript'], disableESTransforms: true });
    writeFileSync(join(copy, 'test', source.replace(/ts$/, 'js')), code);
    if (source.endsWith('.test.ts')) files.set(`test/${source}`, hash(text));
    else support += text;
  }
  return { files, supportHash: hash(support) };
}

export function buildCopy(root, copy) {
  rmSync(copy, { recursive: true, force: true });
  mkdirSync(copy, { recursive: true });
  for (const entry of ['package.json', 'attacks', 'examples', 'sites'])
    cpSync(join(root, entry), join(copy, entry), { recursive: true });
  const { mutants, codeHash } = copyCode(root, copy);
  const { files, supportHash } = copyTests(root, copy);
  return { mutants, files, version: codeHash + supportHash };
}
