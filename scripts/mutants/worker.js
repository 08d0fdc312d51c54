// Runs tests in one long-lived process, on Vitest's runner but without its server. Starting Vitest takes a
// second, and most tests here take a few milliseconds.
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { startTests } from '@vitest/runner';
import { getTestName, getTests } from '@vitest/runner/utils';
import { state } from './switch.js';

const IMPORT_MS = 5;
const firedFile = resolve(`fired-${process.pid}.txt`);
process.env.MUTANTS_FIRED = firedFile;
let imports = 0;

// What `expect` and `vi` read of the worker that Vitest would have started.
globalThis.__vitest_worker__ = {
  config: { expect: {}, fakeTimers: {} },
  environment: { name: 'node' },
  ctx: {},
};
const { vi } = await import('vitest');

/** Processor time so far. On Linux it includes that of the processes that tests have run. */
function spentMs() {
  const { user, system } = process.cpuUsage();
  const fields =
    process.platform === 'linux' ? readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ') : [];
  const childTicks = Number(fields[13] ?? 0) + Number(fields[14] ?? 0);
  return (user + system) / 1000 + 10 * childTicks;
}

/** What has fired, and been spent, since the last call. */
function meter() {
  let sinceMs = spentMs();
  return () => {
    const elsewhere = readFileSync(firedFile, 'utf8').split('\n').filter(Boolean).map(Number);
    const spent = { fired: [...state.fired, ...elsewhere], steps: state.steps, ms: spentMs() - sinceMs };
    if (elsewhere.length > 0) writeFileSync(firedFile, '');
    state.fired.clear();
    state.steps = 0;
    sinceMs += spent.ms;
    return spent;
  };
}

function sum(left, right) {
  const fired = [...new Set([...left.fired, ...right.fired])];
  return { fired, steps: left.steps + right.steps, ms: left.ms + right.ms };
}

/** Runs a file's tests, or only the one at a position. What they share is counted to each. */
async function run({ file, position, mutant = -1, maxSteps = Number.POSITIVE_INFINITY, timeoutMs }) {
  process.env.MUTANT = `${mutant}`;
  Object.assign(state, { active: mutant, maxSteps, steps: 0 });
  state.fired.clear();
  writeFileSync(firedFile, '');
  const read = meter();
  const spent = new Map();
  let shared;
  const sequence = { hooks: 'stack', setupFiles: 'list', seed: 0 };
  const limits = { testTimeout: timeoutMs, hookTimeout: timeoutMs, maxConcurrency: 1 };
  const [outcome] = await startTests([resolve(file.replace(/ts$/, 'js'))], {
    config: { root: process.cwd(), setupFiles: [], tags: [], sequence, ...limits },
    importFile: (path) => import(`${pathToFileURL(path)}?${imports++}`),
    onCollected(files) {
      // Most of a first import's time goes on modules that then stay loaded.
      shared = { ...read(), ms: IMPORT_MS };
      getTests(files).forEach((test, index) => {
        if (position !== undefined && index !== position) test.mode = 'skip';
      });
    },
    onBeforeTryTask() {
      shared = sum(shared, read());
    },
    onAfterRunTask: (test) => void spent.set(test, read()),
  });
  vi.useRealTimers();
  vi.restoreAllMocks();
  const tests = getTests(outcome).flatMap((test, index) =>
    spent.has(test)
      ? [{ file, position: index, name: getTestName(test), ...sum(shared, spent.get(test)) }]
      : [],
  );
  return { tests, failure: failureIn(outcome), memoryBytes: process.memoryUsage().rss };
}

function failureIn(task) {
  const own = task.result?.state === 'fail' ? task.result.errors?.[0] : undefined;
  return own ? `${task.name}: ${own.message}` : task.tasks?.map(failureIn).find(Boolean);
}

process.on('message', async (job) => process.send(await run(job)));
process.on('disconnect', () => process.exit());
process.send({});
