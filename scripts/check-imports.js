// Holds the source to docs/architecture.md. It fails when an import points up the table of folders, when imports
// form a circle, when a pure room reaches for a clock, randomness or I/O, and when replicated code reaches for
// code that runs differently on each server.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';

const FLOORS = [
  ['cli'],
  ['lab'],
  ['deploy'],
  ['gateway', 'client'],
  ['server', 'verify'],
  ['net', 'storage'],
  ['replica'],
  ['prime', 'paxos', 'links', 'service', 'transfer'],
  ['crypto', 'codec', 'topology', 'store'],
  ['base'],
];
const PURE = new Set(['replica', 'prime', 'paxos', 'links', 'service', 'transfer', 'codec', 'store', 'base']);
const IMPURE =
  /\b(Date\.now|new Date|Math\.random|performance\.|process\.|set(Timeout|Interval|Immediate)|await |new Promise)/;
const REPLICATED = /^(replica\/machine|links\/site|prime|paxos|transfer|service)\//;
const PER_SERVER = /^(replica\/(server|clients)|links\/(server|devices))\//;

const root = process.argv[2] ?? 'src';
const roomOf = (file) => file.split('/')[0];
const floorOf = (file) => FLOORS.findIndex((rooms) => rooms.includes(roomOf(file)));
const problems = [];
/** By file: the files that it imports, for their types too. */
const imports = new Map();

for (const name of readdirSync(root, { recursive: true }).filter((each) => each.endsWith('.ts'))) {
  const file = name.replaceAll(sep, '/');
  const isPure = PURE.has(roomOf(file));
  const code = readFileSync(join(root, name), 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '');
  if (floorOf(file) < 0) problems.push(`${file}: "${roomOf(file)}" is not a known room`);
  imports.set(file, []);
  for (const [, specifier] of code.matchAll(/(?<![.\w])(?:from|import)\s*\(?'([^']+)'/g)) {
    if (!specifier.startsWith('.')) {
      if (isPure) problems.push(`${file}: a pure room imports ${specifier}`);
      continue;
    }
    const target = posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts');
    if (floorOf(target) < floorOf(file)) problems.push(`${file}: imports ${target}, which is above it`);
    imports.get(file).push(target);
  }
  const impurity = isPure && IMPURE.exec(code);
  if (impurity) problems.push(`${file}: a pure room uses ${impurity[0].trim()}`);
}

/** A shortest chain of imports from a file to one that matches. */
function chainFrom(start, matches) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    for (const target of imports.get(file) ?? []) {
      if (matches(target)) return [...chain, target];
      if (!chains.has(target)) chains.set(target, [...chain, target]);
    }
  }
  return undefined;
}

const inCircles = new Set();
for (const file of imports.keys()) {
  const circle = !inCircles.has(file) && chainFrom(file, (target) => target === file);
  if (circle) problems.push(`a circle of imports: ${circle.join(' -> ')}`);
  for (const member of circle || []) inCircles.add(member);
  const crossing = REPLICATED.test(file) && chainFrom(file, (target) => PER_SERVER.test(target));
  if (crossing) problems.push(`replicated code reaches per-server code: ${crossing.join(' -> ')}`);
}

for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exit(1);
console.log(
  'Imports point down and form no circle, the pure rooms are pure, and replicated code keeps to itself.',
);
