// Fails when an import points up the table of rooms in docs/architecture.md, or a pure room reaches
// for a clock, randomness or I/O.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const FLOORS = [
  ['cli'],
  ['lab'],
  ['deploy'],
  ['gateway', 'client'],
  ['server', 'verify'],
  ['net', 'storage'],
  ['replica'],
  ['prime', 'paxos', 'links', 'apps', 'transfer'],
  ['crypto', 'codec', 'topology', 'store'],
  ['base'],
];
const PURE = new Set(['replica', 'prime', 'paxos', 'links', 'apps', 'transfer', 'codec', 'store', 'base']);
const IMPURE =
  /\b(Date\.now|new Date|Math\.random|performance\.|process\.|set(Timeout|Interval|Immediate)|await |new Promise)/;

const root = process.argv[2] ?? 'src';
const floorOf = (room) => FLOORS.findIndex((rooms) => rooms.includes(room));
const problems = [];

for (const file of readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
  const room = file.split(sep)[0];
  const code = readFileSync(join(root, file), 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '');
  if (floorOf(room) < 0) problems.push(`${file}: "${room}" is not a known room`);
  for (const [, target] of code.matchAll(/(?<![.\w])(?:from|import)\s*\(?'([^']+)'/g)) {
    if (!target.startsWith('.')) {
      if (PURE.has(room)) problems.push(`${file}: a pure room imports ${target}`);
      continue;
    }
    const targetRoom = relative(root, join(root, dirname(file), target)).split(sep)[0];
    if (floorOf(targetRoom) < floorOf(room)) problems.push(`${file}: imports ${target}, which is above it`);
  }
  const impurity = PURE.has(room) && IMPURE.exec(code);
  if (impurity) problems.push(`${file}: a pure room uses ${impurity[0].trim()}`);
}

for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exit(1);
console.log('Imports point down, and the pure rooms are pure.');
