// Starts and stops attacks on a running cluster, with the operator's key.
import { z } from 'zod';
import type { ControlClient } from '../../server/control-client.js';
import type { LabRequest } from '../live.js';
import type { AttackReport } from './compromised.js';
import { MAX_PRINTED_CHARACTERS, MAX_PRINTED_LINES } from './run.js';
import type { Script } from './script.js';

const MAX_REPORTS = 64;
const reportsSchema = z
  .array(
    z.object({
      name: z.string().max(256),
      acted: z.int().nonnegative(),
      error: z.string().max(4096).optional(),
      printed: z.array(z.string().max(MAX_PRINTED_CHARACTERS)).max(MAX_PRINTED_LINES).optional(),
    }),
  )
  .max(MAX_REPORTS);

export interface Answers {
  reports: AttackReport[];
  /** Why each server that gave no report did not. */
  problems: string[];
}

export async function askLabs(
  control: ControlClient,
  nodes: number[],
  request: LabRequest,
): Promise<Answers> {
  const answers: Answers = { reports: [], problems: [] };
  const outcomes = await Promise.allSettled(nodes.map((node) => control.operate(node, request)));
  for (const [index, outcome] of outcomes.entries()) {
    const server = control.cluster.topology.servers[nodes[index] ?? -1]?.id ?? '';
    const reports = outcome.status === 'fulfilled' ? reportsSchema.safeParse(outcome.value).data : undefined;
    if (reports) answers.reports.push(...reports.map((report) => ({ ...report, server })));
    else
      answers.problems.push(
        outcome.status === 'rejected' ? outcome.reason.message : `${server} sent a malformed report`,
      );
  }
  return answers;
}

/** What the scripts gave to `console`, a line each. */
export function printedIn(reports: readonly AttackReport[]): string[] {
  return reports.flatMap(({ name, server, printed = [] }) =>
    printed.map((line) => `${name} on ${server} printed: ${line}`),
  );
}

/** Starts it on all of these servers, or on none. */
export async function startAttack(control: ControlClient, script: Script, nodes: number[]): Promise<void> {
  const source = { fileName: script.fileName, code: script.code };
  const { problems } = await askLabs(control, nodes, { type: 'start', source, accomplices: nodes });
  if (problems.length === 0) return;
  await askLabs(control, nodes, { type: 'stop', name: script.name });
  throw new Error(`Could not start ${script.name}.\n${problems.join('\n')}`);
}
