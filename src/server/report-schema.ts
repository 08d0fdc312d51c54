// The shape that a server's report must have before anyone looks at it. A faulty server may send anything,
// so types and sizes are checked here. Whether it is true is for the reader to judge, by comparing servers.
import { z } from 'zod';
import type { ServerReport } from './control-server.js';
import { MAX_RECENT_NOTICES } from './notices.js';

const MAX_TEXT_CHARACTERS = 500;
const MAX_TABLE_ENTRIES = 2048;

const count = z.int().nonnegative();
const amount = z.number().nonnegative();
const text = z.string().transform((value) => value.slice(0, MAX_TEXT_CHARACTERS));
const level = z.enum(['site', 'wide']);
const counts = z
  .record(z.string().max(64), amount)
  .refine((table) => Object.keys(table).length <= MAX_TABLE_ENTRIES);

/** JSON leaves out what is undefined, and writes null for what is infinite. */
function maybe<T extends z.ZodType>(schema: T) {
  return schema.nullish().transform((value) => value ?? undefined);
}

const turnaround = z.object({
  typicalMs: amount.catch(0),
  worstMs: amount.catch(0),
  acceptableTypicalMs: maybe(amount),
  acceptableWorstMs: maybe(amount),
  roundTripMs: amount.catch(0),
  coalesceMs: amount.catch(0),
  summaryWaitMs: amount.catch(0),
});

const notice = z.discriminatedUnion('type', [
  z.object({ type: z.literal('view'), level, view: count, leader: text }),
  z.object({ type: z.literal('suspected'), level, view: count, leader: text, reason: text }),
  z.object({ type: z.literal('caught'), level, culprit: text, evidence: text }),
  z.object({ type: z.literal('transfer'), level, stage: z.enum(['started', 'finished']), position: count }),
  z.object({ type: z.literal('amnesia'), level }),
  z.object({ type: z.literal('rejoined'), level, incarnation: count }),
  z.object({ type: z.literal('route'), to: text, via: maybe(text), pair: count }),
  z.object({ type: z.literal('spoiled'), sender: text }),
  z.object({ type: z.literal('muted'), level, culprit: text, forMs: amount }),
  z.object({ type: z.literal('diverged'), executed: count }),
]);

/** A later release may have notices that this one does not know. They are left out. */
const notices = z
  .array(z.object({ sequence: count, ageMs: amount, notice }).optional().catch(undefined))
  .max(MAX_RECENT_NOTICES)
  .transform((entries) => entries.filter((entry) => entry !== undefined));

const report = z.object({
  ready: z.boolean(),
  phase: z.enum(['joining', 'rejoining', 'transferring', 'diverged', 'running']),
  incarnation: count,
  view: count,
  leader: z.boolean(),
  slot: count,
  turnaround,
  wideView: count,
  leaderSite: count,
  wideTurnaround: maybe(turnaround),
  executed: count,
  digest: z.string().regex(/^[0-9a-f]{64}$/),
  caught: z.array(z.object({ culprit: text, evidence: text })).max(MAX_TABLE_ENTRIES),
  queues: counts,
  rules: maybe(count),
  serviceRules: maybe(count),
  diskFailure: maybe(text),
  run: z.string().max(32),
  lab: z.boolean(),
  attack: maybe(text),
  notices,
  noticeCounts: counts,
  requests: z.object({ answered: count, latencyMs: amount, busy: count }),
});

export function parseReport(value: unknown): ServerReport | undefined {
  return report.safeParse(value).data;
}
