// `redoubt simulate`: random faults and attacks in virtual time, one seed a run.
import { randomInt } from 'node:crypto';
import type { Command } from 'commander';
import type { SeedResult } from '../../lab/explore/run-seed.js';
import { wholeNumber } from '../options.js';
import { print, progress } from '../terminal.js';

const DEFAULT_RUNS = 20;
const MAX_SEED = 2 ** 40;
const MAX_SEEDS_NAMED = 50;
const PROGRESS_EVERY_MS = 5000;

interface Flags {
  seed?: number;
  runs?: number;
}

function describe({ seed, topology, schedule, failure }: SeedResult): string {
  const verdict = failure ? `FAILED. ${failure}\nReplay it with: redoubt simulate --seed ${seed}` : 'Passed.';
  return [`Seed ${seed}: ${topology}`, ...schedule, verdict, ''].join('\n');
}

async function simulate({ seed, runs = seed === undefined ? DEFAULT_RUNS : 1 }: Flags): Promise<void> {
  const { runSeed } = await import('../../lab/explore/run-seed.js');
  const first = seed ?? randomInt(1_000_000_000);
  const failed: number[] = [];
  let calls = 0;
  let simulatedMs = 0;
  let reportedAt = performance.now();
  if (runs > 1) progress(`Running seeds ${first} to ${first + runs - 1}`);
  for (let done = 0; done < runs; done++) {
    const result = runSeed(first + done);
    calls += result.calls;
    simulatedMs += result.simulatedMs;
    if (result.failure) failed.push(result.seed);
    if (result.failure || runs === 1) print(describe(result));
    if (performance.now() - reportedAt < PROGRESS_EVERY_MS) continue;
    reportedAt = performance.now();
    progress(`${done + 1} of ${runs} run, ${failed.length} failed`);
  }
  const seconds = Math.round(simulatedMs / 1000);
  print(
    `${runs - failed.length} of ${runs} seeds passed: ${calls} calls checked in ${seconds} simulated seconds.`,
  );
  if (failed.length > 0)
    throw new Error(`These seeds failed: ${failed.slice(0, MAX_SEEDS_NAMED).join(', ')}`);
}

export function register(program: Command): void {
  program
    .command('simulate')
    .description('run random faults and attacks in virtual time; a failure prints the seed that replays it')
    .option('--seed <n>', 'the first seed (default: a random one)', wholeNumber(0, MAX_SEED))
    .option(
      '--runs <n>',
      `how many seeds (default: 1 with --seed, otherwise ${DEFAULT_RUNS})`,
      wholeNumber(1, 10_000_000),
    )
    .action(simulate);
}
