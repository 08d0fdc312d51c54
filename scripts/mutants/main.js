// Mutation testing of guards, proofs, quorums and syncs. See docs/mutation-testing.md.
import { readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command, InvalidArgumentError } from 'commander';
import { Hunt } from './hunt.js';
import { buildCopy, hash, SUBJECTS } from './project.js';
import { Runner } from './runner.js';

const MIN_SCORE = 0.9;
/** Besides a subject's own tests, those of the other subjects and of these folders get a turn. */
const WIDER_TESTS = [...SUBJECTS, 'budgets', 'faults'];
/** A mutant that is listed as harmless gets this much of each round of tests, in case it is not. */
const HARMLESS_BUDGET_MS = 500;

function count(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

const options = new Command('npm run test:mutants --')
  .option('--sample <count>', 'try only this many mutants', count)
  .option('--seed <text>', 'chooses the sample', '1')
  .option('--only <text>', 'try only the mutants whose file or name holds this text')
  .option(
    '--budget <ms>',
    "give up on a mutant after this much of its subject's tests, and try no others",
    count,
  )
  .option('--jobs <count>', 'how many tests to run at once', count, Math.min(availableParallelism(), 4))
  .option('--fresh', 'forget the results of earlier runs')
  .parse()
  .opts();
const isFullRun = !options.sample && !options.only && !options.budget;

const root = fileURLToPath(new URL('../..', import.meta.url));
const folder = join(root, '.mutants');
const harmless = new Map(Object.entries(JSON.parse(readFileSync(new URL('harmless.json', import.meta.url)))));

/** A mutant's place depends on its own name alone, so a change elsewhere leaves the sample as it was. */
function chosenOf(mutants) {
  const matching = mutants.filter(({ source, name }) => `${source} ${name}`.includes(options.only ?? ''));
  if (!options.sample) return matching;
  const placed = matching.map((mutant) => ({ ...mutant, place: hash(`${options.seed} ${mutant.name}`) }));
  return placed.sort((left, right) => (left.place < right.place ? -1 : 1)).slice(0, options.sample);
}

async function pursueAll(hunt, mutants, files) {
  const testsIn = (folders) => files.filter((file) => folders.includes(file.split('/')[1]));
  const budgetOf = ({ name }) => options.budget ?? (harmless.has(name) ? HARMLESS_BUDGET_MS : Infinity);
  const wanted = mutants.filter(({ name }) => !options.sample || !harmless.has(name));
  for (const subject of SUBJECTS) {
    const own = wanted.filter((mutant) => mutant.subject === subject);
    await hunt.pursue(own, testsIn([subject]), budgetOf);
    const caught = own.filter((mutant) => hunt.catcherOf(mutant)).length;
    if (own.length > 0) console.error(`The tests of ${subject} have caught ${caught} of ${own.length}.`);
  }
  if (!options.budget) await hunt.pursue(wanted, testsIn(WIDER_TESTS), budgetOf);
}

function printScores(mutants, isCaught) {
  const groups = new Map();
  for (const by of ['subject', 'kind']) {
    for (const mutant of mutants) groups.set(mutant[by], [...(groups.get(mutant[by]) ?? []), mutant]);
  }
  for (const [name, group] of [...groups, ['all', mutants]]) {
    const caught = group.filter(isCaught).length;
    const share = ((100 * caught) / group.length).toFixed(1);
    console.log(`${name.padEnd(9)} ${`${caught} of ${group.length}`.padStart(12)} caught, ${share}%`);
  }
}

/** Says whether all is well. */
function report(hunt, mutants, everyMutant) {
  const isCaught = (mutant) => hunt.catcherOf(mutant) !== undefined;
  const survivors = mutants.filter((mutant) => !isCaught(mutant));
  const unexplained = survivors.filter(({ name }) => !harmless.has(name));
  for (const mutant of unexplained)
    console.log(`${hunt.fires(mutant) ? 'SURVIVED' : 'NEVER FIRED'} in ${mutant.source}: ${mutant.name}`);

  const stale = [...harmless.keys()].flatMap((name) => {
    const mutant = everyMutant.find((each) => each.name === name);
    if (mutant && !isCaught(mutant)) return [];
    return [
      `STALE in harmless.json, ${mutant ? `caught by ${hunt.catcherOf(mutant).file}` : 'gone'}: ${name}`,
    ];
  });
  for (const line of stale) console.log(line);

  printScores(mutants, isCaught);
  console.log(`${survivors.length} survived, and ${unexplained.length} of those have no recorded reason.`);
  const isEnough = survivors.length <= (1 - MIN_SCORE) * mutants.length;
  if (isFullRun && !isEnough) console.log(`At least ${100 * MIN_SCORE}% must be caught.`);
  return unexplained.length === 0 && (!isFullRun || (isEnough && stale.length === 0));
}

if (options.fresh) rmSync(folder, { recursive: true, force: true });
const copy = join(folder, 'project');
const project = buildCopy(root, copy);
const mutants = chosenOf(project.mutants);
const runners = Array.from({ length: options.jobs }, () => new Runner(copy));
const hunt = new Hunt(project, runners, join(folder, 'results.json'));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
process.on('exit', () => {
  for (const runner of runners) runner.stop();
  hunt.save();
});
try {
  if (mutants.length === 0) throw new Error(`No mutant matches "${options.only}".`);
  await pursueAll(hunt, mutants, [...project.files.keys()]);
  process.exitCode = report(hunt, mutants, project.mutants) ? 0 : 1;
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
process.exit();
