// Redoubt and etcd under one load, in alternating rounds. The machine's speed drifts, so the result is
// the median of the rounds' ratios.
import type { Etcd } from './etcd.js';
import { measure, median, type Window, type Writer } from './load.js';
import { type Redoubt, using } from './redoubt.js';
import { type Run, rounded } from './results.js';

export interface Contest {
  /** The round of median throughput. */
  ours: Window;
  theirs: Window | undefined;
  ratio(measure: 'perSecond' | 'p50'): number | undefined;
  /** Both throughputs, and any failures, for the table. */
  throughputs: string;
}

function typical(windows: Window[]): Window | undefined {
  const perSecond = median(windows.map((window) => window.perSecond));
  return windows.find((window) => window.perSecond === perSecond);
}

export async function contest(
  run: Run,
  redoubt: Redoubt,
  etcd: Etcd | undefined,
  clients: number,
  depth: number,
): Promise<Contest> {
  const ourRounds: Window[] = [];
  const theirRounds: Window[] = [];
  const alternate = async (ours: Writer[], theirs: Writer[]): Promise<void> => {
    // Both sides settle into this load before the first round.
    for (const writers of [ours, theirs]) await measure(writers, run.windowMs, { depth, warmUpMs: 0 });
    for (let round = 0; round < run.rounds; round++) {
      ourRounds.push(await measure(ours, run.windowMs, { depth }));
      if (etcd) theirRounds.push(await measure(theirs, run.windowMs, { depth }));
    }
  };
  await using(redoubt.connect(clients), (ours) =>
    using(etcd?.connect(clients) ?? Promise.resolve([]), (theirs) => alternate(ours, theirs)),
  );

  const ours = typical(ourRounds);
  if (!ours) throw new Error('A contest needs at least one round');
  const theirs = typical(theirRounds);
  const failed = [...ourRounds, ...theirRounds].reduce((sum, window) => sum + window.failed, 0);
  const ratio: Contest['ratio'] = (key) =>
    theirs && median(theirRounds.map((round, index) => (ourRounds[index]?.[key] ?? 0) / round[key]));
  const throughputs = [
    `${rounded(ours.perSecond)}/s`,
    theirs && `etcd ${rounded(theirs.perSecond)}/s`,
    failed > 0 && `${failed} failed`,
  ];
  return { ours, theirs, ratio, throughputs: throughputs.filter(Boolean).join('; ') };
}
