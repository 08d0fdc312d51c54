// The end of a scenario: once the faults have healed, calls must succeed, every correct server must
// reach one state, and all that the clients were told must fit one order.

import type { Clock } from '../clock.js';
import type { Action, Answer, Call, History } from '../history.js';
import { checkLinearizable } from '../linearizability.js';
import type { Random } from '../random.js';
import type { SimClient } from './client.js';
import { Violation } from './referee.js';
import type { SimServer } from './server.js';

/** What settling needs of a simulation. */
interface Simulation {
  readonly clock: Clock;
  readonly random: Random;
  readonly history: History;
  readonly clients: readonly SimClient[];
  client(options: { site: string }): SimClient;
  correctServers(): SimServer[];
  runUntil(condition: () => boolean, limitMs: number, awaited: () => string): number;
}

/** The final reads show any acknowledged write that was lost, and any add that ran twice. */
const MAX_FINAL_READS = 256;
const RETRY_MS = 10;

type Errand = [SimClient, Action];

/** Makes each call until it succeeds. What it returns waits for some clients' calls, and says how long that took. */
export function insist(
  simulation: Simulation,
  calls: Errand[],
): (clients: SimClient[], limitMs: number) => number {
  const waiting = new Set(calls);
  const attempt = (call: Errand): void =>
    call[0].caller(call[1], (outcome: Answer | Error) => {
      if (outcome instanceof Error) simulation.clock.after(RETRY_MS, () => attempt(call));
      else waiting.delete(call);
    });
  calls.forEach(attempt);
  return (clients, limitMs) => {
    const unanswered = (): SimClient[] =>
      clients.filter((client) => [...waiting].some(([each]) => each === client));
    const names = (): string =>
      unanswered()
        .map(({ id, site }) => `${id} at ${site}`)
        .join(', ');
    return simulation.runUntil(
      () => unanswered().length === 0,
      limitMs,
      () => `an answer for ${names()}`,
    );
  };
}

export function settle(simulation: Simulation, limitMs: number, progressMs: number): number {
  const correct = simulation.correctServers();
  const sites = [...new Set(correct.map(({ site }) => site))];
  const newcomers = sites.map((site) => simulation.client({ site }));
  const writers = simulation.clients.filter((client) => client.mayWrite && sites.includes(client.site));
  const keys = [...new Set(simulation.history.calls.map(({ action }) => action.key))].slice(-MAX_FINAL_READS);
  const reader = simulation.random.pick(newcomers);
  const writes = writers.map((client): Errand => [client, { type: 'add', key: 'settle/count', amount: 1 }]);
  const reads = keys.map((key): Errand => [reader, { type: 'get', key }]);
  const waitFor = insist(simulation, [...writes, ...reads]);
  // Newcomers time the cluster alone: the others have backed off during the faults.
  const tookMs = waitFor(newcomers, progressMs);
  waitFor(writers, limitMs);
  for (const client of newcomers) client.close();

  const hasConverged = (): boolean => {
    const statuses = correct.map((server) => server.status());
    return statuses.every(({ ready, digest }) => ready && digest === statuses[0]?.digest);
  };
  simulation.runUntil(hasConverged, limitMs, () => 'every correct server to reach one state');
  checkHistory(simulation);
  return tookMs;
}

/** The plainest way to break linearizability deserves its own name. */
function checkNothingLost(calls: readonly Call[]): void {
  const deleted = new Set(calls.flatMap(({ action }) => (action.type === 'delete' ? [action.key] : [])));
  const writtenAt = new Map<string, number>();
  for (const { action, answer, started, finished } of calls) {
    const { type, key } = action;
    if (!answer || deleted.has(key)) continue;
    const acknowledgedAt = writtenAt.get(key) ?? Number.POSITIVE_INFINITY;
    if (type !== 'get') writtenAt.set(key, Math.min(finished, acknowledgedAt));
    else if (answer.value === undefined && started > acknowledgedAt)
      throw new Violation(`An acknowledged write to ${key} was lost`);
  }
}

export function checkHistory(simulation: Simulation): void {
  checkNothingLost(simulation.history.calls);
  const verdict = checkLinearizable(simulation.history.calls);
  if (!verdict.linearizable)
    throw new Violation(`The history of ${verdict.key} is not linearizable: ${verdict.reason}`);
}
