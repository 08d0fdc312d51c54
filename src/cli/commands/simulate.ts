// `redoubt simulate`: random faults and attacks in virtual time, one seed a run.
import { randomInt } from 'node:crypto';
import { type Command, Option } from 'commander';
import type { SeedResult } from '../../lab/explore/run-seed.js';
import { kindOfSeed, SEED_KINDS, type SeedKind } from '../../lab/explore/seed-kinds.js';
import { wholeNumber } from '../options.js';
import { print, progress } from '../terminal.js';

const DEFAULT_RUNS = 20;
const MAX_SEED = 2 ** 40;
const MAX_SEEDS_NAMED = 50;
const PROGRESS_EVERY_MS = 5000;

interface Flags {
  seed?: number;
  runs?: number;
  kind?: SeedKind;
}

function describe({ seed, kind, topology, schedule, failure }: SeedResult): string {
  const replay = `redoubt simulate --seed ${seed}${kind === kindOfSeed(seed) ? '' : ` --kind ${kind}`}`;
  const verdict = failure ? `FAILED. ${failure}\nReplay it with: ${replay}` : 'Passed.';
  return [`Seed ${seed} (${kind}): ${topology}`, ...schedule, verdict, ''].join('\n');
}

async function simulate({ seed, kind, runs = seed === undefined ? DEFAULT_RUNS : 1 }: Flags): Promise<void> {
  const { runSeed } = await import('../../lab/explore/run-seed.js');
  const first = seed ?? randomInt(1_000_000_000);
  const failed: number[] = [];
  const counts = new Map<SeedKind, number>();
  let slowestMs = 0;
  let calls = 0;
  let simulatedMs = 0;
  let reportedAt = performance.now();
  if (runs > 1) progress(`Running seeds ${first} to ${first + runs - 1}`);
  for (let done = 0; done < runs; done++) {
    const result = runSeed(first + done, kind);
    counts.set(result.kind, (counts.get(result.kind) ?? 0) + 1);
    slowestMs = Math.max(slowestMs, result.recoveryMs);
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
  const byKind = SEED_KINDS.map((each) => `${counts.get(each) ?? 0} ${each}`).join(', ');
  print(`By kind: ${byKind}. The slowest recovery that passed took ${Math.round(slowestMs)} ms.`);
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
    .addOption(
      new Option('--kind <kind>', 'make every run of one kind (default: by seed)').choices(SEED_KINDS),
    )
    .action(simulate);
}
