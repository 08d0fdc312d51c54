// The two experiments: one attack between a baseline and a recovery, and the whole catalogue in turn.

import { at } from '../../base/at.js';
import { SHUN_MS } from '../../prime/config.js';
import type { Script } from '../attack/script.js';
import type { Sample } from '../load.js';
import type { DelayBound } from './delay-bound.js';
import {
  type Catch,
  catchesIn,
  isWithin,
  type Phase,
  phaseOf,
  rounded,
  type Span,
  type ViewChange,
  viewChangesIn,
} from './phases.js';
import { type AttackRun, type Progress, Session, type Workload } from './session.js';
import type { SeenNotice, Testbed } from './testbed.js';

export interface Plan extends Workload {
  phaseMs: number;
  scripts: Script[];
  /** Whether the scripts run one after another, rather than together. */
  inTurn: boolean;
  /** In place of each script's default target. */
  on: string | undefined;
}

export interface AttackResult {
  name: string;
  on: string[];
  /** How many messages it dropped, delayed, replaced or made up. */
  acted: number;
  errors: string[];
  warning: string | undefined;
  caught: Catch[];
  baseline: Phase;
  attack: Phase;
  /** The attack's figures over the baseline's. */
  ratios: { p50: number; p99: number; opsPerSecond: number };
}

/** What `measure --json` prints. */
export interface Measurement {
  simulated: boolean;
  costModel: string | undefined;
  topology: string;
  workload: { clients: number; rate: number | undefined; valueBytes: number };
  consistent: boolean;
  linearizable: boolean;
  digestsEqual: boolean;
  delayBound: DelayBound | undefined;
  phases: { baseline: Phase; attack?: Phase; recovery?: Phase };
  attacks: AttackResult[];
}

/** A measurement, with the detail that the report and the demo show. */
export interface Findings {
  measurement: Measurement;
  /** Why the history is not linearizable, if it is not. */
  anomaly: string | undefined;
  digests: { compared: number; digest: string | undefined };
  samples: readonly Sample[];
  viewChanges: ViewChange[];
  baselines: Span[];
  attacks: (Span & { name: string })[];
  recovery: Span | undefined;
}

const WARM_UP_MS = { least: 2000, most: 30_000 };
/** After an attack, the next baseline waits this long, and for anyone caught to be heard again. */
const REST_MS = 1000;
const MAX_REST_MS = 30_000;

/** One attack with the spans that it is compared with. */
interface Trial {
  name: string;
  run: AttackRun;
  baselines: Span[];
}

export async function measure(testbed: Testbed, plan: Plan, progress: Progress): Promise<Findings> {
  const session = await Session.begin(testbed, plan, warmUpMs(testbed, plan), progress);
  try {
    return await conduct(testbed, session, plan);
  } finally {
    session.load.stop();
  }
}

/** Real servers spend their first seconds compiling, which would slow the baseline and so flatter the attack. */
function warmUpMs({ costModel }: Testbed, { phaseMs, inTurn }: Plan): number {
  const wantedMs = costModel ? 0 : phaseMs * (inTurn ? 6 : 1);
  return Math.min(Math.max(wantedMs, WARM_UP_MS.least), WARM_UP_MS.most);
}

async function conduct(testbed: Testbed, session: Session, plan: Plan): Promise<Findings> {
  const { scripts, phaseMs, inTurn, on } = plan;
  const baselines = [await session.observe('Baseline', inTurn ? phaseMs / 2 : phaseMs)];
  const bound = await session.delayBound();
  const trials: Trial[] = [];
  let recovery: Span | undefined;
  if (inTurn) {
    // A machine's speed drifts, so each attack is compared with the quiet spells on either side of it.
    for (const script of scripts) {
      // Otherwise the quiet spell's last calls would meet the attack, and make it look no worse.
      await testbed.elapse(REST_MS);
      const run = await session.attack([script], on, phaseMs);
      await rest(testbed, session);
      baselines.push(await session.observe('Baseline', phaseMs / 2));
      trials.push({ name: script.name, run, baselines: baselines.slice(-2) });
    }
  } else if (scripts.length > 0) {
    const run = await session.attack(scripts, on, phaseMs);
    recovery = await session.observe('Recovery', phaseMs);
    trials.push({ name: scripts.map(({ name }) => name).join(','), run, baselines });
  }
  const { history, digestsEqual, ...digests } = await session.finish(
    inTurn ? [] : (trials[0]?.run.targets ?? []),
  );

  const { topology, costModel } = testbed;
  const { samples } = session.load;
  const isByAttacker = ({ at: time, server }: SeenNotice): boolean =>
    trials.some(({ run }) => isWithin(time, [run]) && idsOf(testbed, run).includes(server));
  const notices = (await testbed.survey()).notices.filter((notice) => !isByAttacker(notice));
  const viewChanges = viewChangesIn(notices);
  const phase = (spans: Span[]): Phase => phaseOf(samples, viewChanges, spans);
  const attacks = trials.map((trial) => resultOf(testbed, trial, phase, notices));
  return {
    measurement: {
      simulated: costModel !== undefined,
      costModel,
      topology: topology.name,
      workload: { clients: plan.clients, rate: plan.rate, valueBytes: plan.valueBytes },
      consistent: history.linearizable && digestsEqual,
      linearizable: history.linearizable,
      digestsEqual,
      delayBound: bound && { typicalMs: rounded(bound.typicalMs), worstMs: rounded(bound.worstMs) },
      phases: {
        baseline: phase(baselines),
        ...(recovery && { attack: at(attacks, 0).attack, recovery: phase([recovery]) }),
      },
      attacks,
    },
    anomaly: history.linearizable ? undefined : `${history.key}: ${history.reason}`,
    digests,
    samples,
    viewChanges,
    baselines,
    attacks: trials.map(({ name, run: { from, to } }) => ({ name, from, to })),
    recovery,
  };
}

/** A server that is still shunned, or still catching up, would count among the next attack's f. */
async function rest(testbed: Testbed, session: Session): Promise<void> {
  await testbed.elapse(REST_MS);
  await session.waitFor(async () => {
    const { statuses, notices } = await testbed.survey();
    const since = testbed.timeline.now - SHUN_MS - REST_MS;
    const isShunning = notices.some((notice) => notice.type === 'caught' && notice.at > since);
    return !isShunning && statuses.every((status) => status?.ready ?? true);
  }, MAX_REST_MS);
}

function idsOf({ topology }: Testbed, run: AttackRun): string[] {
  return run.targets.map((node) => at(topology.servers, node).id);
}

function resultOf(
  testbed: Testbed,
  { name, run, baselines }: Trial,
  phase: (spans: Span[]) => Phase,
  notices: SeenNotice[],
): AttackResult {
  const baseline = phase(baselines);
  const attack = phase([run]);
  const ratio = (figure: keyof Phase): number =>
    baseline[figure] > 0 ? rounded(attack[figure] / baseline[figure]) : 0;
  return {
    name,
    on: idsOf(testbed, run),
    acted: run.reports.reduce((sum, { acted }) => sum + acted, 0),
    errors: run.reports.flatMap(({ server, error }) => (error ? [`${server}: ${error}`] : [])),
    warning: run.warning,
    caught: catchesIn(
      notices.filter((notice) => isWithin(notice.at, [{ from: run.from, to: run.to + REST_MS }])),
    ),
    baseline,
    attack,
    ratios: { p50: ratio('p50'), p99: ratio('p99'), opsPerSecond: ratio('opsPerSecond') },
  };
}
