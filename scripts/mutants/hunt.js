// Finds a test that fails for each mutant. It tries only the tests in which the mutant changes a value,
// cheapest first, and remembers what it has learned for as long as the code and the test stay the same.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { hash } from './project.js';

const FILE_TIMEOUT_MS = 600_000;
/** A mutant that makes a test do this many times its usual work, and a little more, has run away. */
const RUNAWAY_FACTOR = 30;
const SPARE_STEPS = 2_000_000;
const SPARE_MS = 20_000;

/** Cheap tests come first, and those that reach rare guards of the mutant's file, or have caught its kind. */
function likeliestFirst(mutant, mutants, firedIn) {
  const promise = new Map();
  for (const { index, source } of mutants) {
    if (source !== mutant.source) continue;
    for (const test of firedIn[index])
      promise.set(test, (promise.get(test) ?? 0) + 1 / firedIn[index].length);
  }
  const costOf = (test) => test.ms / (promise.get(test) + (test.catches?.[mutant.kind] ?? 0));
  return firedIn[mutant.index].toSorted((left, right) => costOf(left) - costOf(right));
}

function runAlone(runner, { file, position, steps, ms }, mutant) {
  const limits = {
    maxSteps: RUNAWAY_FACTOR * steps + SPARE_STEPS,
    timeoutMs: RUNAWAY_FACTOR * ms + SPARE_MS,
  };
  return runner.run({ file, position, mutant, ...limits });
}

export class Hunt {
  #passesAlone = new Map();

  constructor(project, runners, cachePath) {
    this.project = project;
    this.runners = runners;
    this.cachePath = cachePath;
    this.cache = existsSync(cachePath)
      ? JSON.parse(readFileSync(cachePath, 'utf8'))
      : { files: {}, mutants: {} };
  }

  /** The test that catches this mutant, if one is known. */
  catcherOf(mutant) {
    const { catcher } = this.#notesOn(mutant);
    return catcher && this.project.files.get(catcher.file) === catcher.fileHash ? catcher : undefined;
  }

  /** Tries the tests of these files on each mutant not yet caught, for at most `budgetOf` it, in milliseconds. */
  async pursue(mutants, files, budgetOf) {
    const atLarge = mutants.filter((mutant) => !this.catcherOf(mutant));
    if (atLarge.length === 0) return;
    await this.#shareOut(files, (file, runner) => this.#record(file, runner));
    const tests = files.flatMap((file) => this.cache.files[file].tests);
    const firedIn = this.project.mutants.map(() => []);
    for (const test of tests) for (const index of test.fired) firedIn[index].push(test);
    await this.#shareOut(atLarge, (mutant, runner) => {
      const reaching = likeliestFirst(mutant, this.project.mutants, firedIn);
      return this.#pursueOne(mutant, reaching, budgetOf(mutant), runner);
    });
  }

  /** Whether any test that has been run makes this mutant change a value. */
  fires(mutant) {
    return this.#notesOn(mutant).fires === true;
  }

  save() {
    writeFileSync(this.cachePath, JSON.stringify(this.cache));
  }

  async #shareOut(items, work) {
    const waiting = [...items];
    const drain = async (runner) => {
      while (waiting.length > 0) await work(waiting.shift(), runner);
    };
    await Promise.all(this.runners.map(drain));
  }

  async #pursueOne(mutant, tests, budgetMs, runner) {
    const notes = this.#notesOn(mutant);
    const wasCatcher = (test) => Number(test.name === notes.catcher?.name);
    let spentMs = 0;
    for (const test of tests.toSorted((left, right) => wasCatcher(right) - wasCatcher(left))) {
      notes.fires = true;
      if (spentMs > budgetMs) return;
      spentMs += test.ms;
      const fileHash = this.project.files.get(test.file);
      const key = hash(fileHash + test.position);
      if (notes.passed.includes(key)) continue;
      let { failure } = await runAlone(runner, test, mutant.index);
      // A starved machine can look like a hang, but hardly twice.
      if (/hung|timed out/.test(failure)) ({ failure } = await runAlone(runner, test, mutant.index));
      if (failure && (await this.#isSound(test, runner))) {
        test.catches = { ...test.catches, [mutant.kind]: (test.catches?.[mutant.kind] ?? 0) + 1 };
        Object.assign(notes, {
          catcher: { file: test.file, fileHash, name: test.name, failure },
          passed: [],
        });
        return;
      }
      notes.passed.push(key);
    }
  }

  /** A test that needs the ones before it fails alone whatever the mutant, and that proves nothing. */
  async #isSound(test, runner) {
    if (!this.#passesAlone.has(test)) this.#passesAlone.set(test, !(await runAlone(runner, test)).failure);
    return this.#passesAlone.get(test);
  }

  /** Notes what each of a file's tests costs, and which mutants it reaches. */
  async #record(file, runner) {
    const version = this.project.version + this.project.files.get(file);
    if (this.cache.files[file]?.version === version) return;
    const { tests, failure } = await runner.run({ file, timeoutMs: FILE_TIMEOUT_MS });
    if (failure) throw new Error(`${file} fails with no mutant switched on. ${failure}`);
    this.cache.files[file] = { version, tests };
  }

  #notesOn({ name, code }) {
    const { mutants } = this.cache;
    if (mutants[name]?.code !== code) mutants[name] = { code, passed: [] };
    return mutants[name];
  }
}
