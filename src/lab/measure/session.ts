// One workload kept running on a testbed, through quiet spells and attacks, and then the verdict on it.
import { randomBytes } from 'node:crypto';
import { at } from '../../base/at.js';
import type { ReplicaStatus } from '../../replica/contract.js';
import type { AttackReport } from '../attack/compromised.js';
import { printedIn } from '../attack/operator.js';
import type { Script } from '../attack/script.js';
import { beyondTolerance, resolveTargets } from '../attack/targets.js';
import { type Action, type Caller, History } from '../history.js';
import { checkLinearizable, type Verdict } from '../linearizability.js';
import { Load } from '../load.js';
import { Random } from '../random.js';
import { type DelayBound, delayBound } from './delay-bound.js';
import { CALL_TIMEOUT_MS, type Span } from './phases.js';
import type { Testbed } from './testbed.js';

export interface Workload {
  clients: number;
  /** Calls a second; undefined for closed-loop clients. */
  rate: number | undefined;
  valueBytes: number;
  /** The one site that clients talk to; undefined spreads them over all. */
  site: number | undefined;
}

export interface AttackRun extends Span {
  /** Node numbers. */
  targets: number[];
  reports: AttackReport[];
  /** Set if the targets were more than the cluster tolerates. */
  warning: string | undefined;
}

export interface Consistency {
  history: Verdict;
  digestsEqual: boolean;
  /** How many servers were compared, and what they hold if they all hold the same. */
  compared: number;
  digest: string | undefined;
}

export type Progress = (text: string) => void;

const FIRST_CALL_LIMIT_MS = 60_000;
const CONVERGE_LIMIT_MS = 30_000;
const POLL_MS = 250;
/** Servers keep only their latest notices, so long phases are surveyed along the way. */
const SURVEY_EVERY_MS = 2500;

export class Session {
  private readonly history = new History();
  private readonly callers: Caller[];
  readonly load: Load;

  private constructor(
    private readonly testbed: Testbed,
    private readonly clients: Caller[],
    { rate, valueBytes }: Workload,
    private readonly progress: Progress,
  ) {
    // A running cluster may hold the keys of an earlier measurement.
    const run = testbed.costModel ? '0' : randomBytes(4).toString('hex');
    this.callers = clients.map((client) => this.history.recording(client));
    const options = { mix: 'writes', rate, valueBytes, prefix: `measure/${run}/` } as const;
    this.load = new Load(this.callers, testbed.timeline, new Random('measure'), options);
  }

  /** Starts the workload, and returns once it is warm. */
  static async begin(
    testbed: Testbed,
    workload: Workload,
    warmUpMs: number,
    progress: Progress,
  ): Promise<Session> {
    const { length } = testbed.topology.sites;
    const sites = Array.from({ length: workload.clients }, (_, index) => workload.site ?? index % length);
    const session = new Session(testbed, await testbed.connect(sites, CALL_TIMEOUT_MS), workload, progress);
    try {
      await session.warmUp(warmUpMs);
      return session;
    } catch (error) {
      session.load.stop();
      throw error;
    }
  }

  private async warmUp(durationMs: number): Promise<void> {
    const { load } = this;
    this.progress('Warming up');
    await this.waitFor(
      () => load.completed > 0 || load.failed >= this.clients.length * 2,
      FIRST_CALL_LIMIT_MS,
    );
    if (load.completed === 0)
      throw new Error('The cluster answered no call. See "redoubt status" for its state.');
    await this.testbed.elapse(durationMs);
  }

  async observe(label: string, durationMs: number): Promise<Span> {
    const { timeline } = this.testbed;
    this.progress(`${label}: ${durationMs / 1000} s`);
    const from = timeline.now;
    while (from + durationMs - timeline.now > SURVEY_EVERY_MS) {
      await this.testbed.elapse(SURVEY_EVERY_MS);
      await this.testbed.survey();
    }
    await this.testbed.elapse(Math.max(0, from + durationMs - timeline.now));
    return { from, to: timeline.now };
  }

  /** Runs the scripts together, all on `on` or else on the first one's default target. */
  async attack(scripts: Script[], on: string | undefined, durationMs: number): Promise<AttackRun> {
    const { testbed } = this;
    const { topology } = testbed;
    const { statuses } = await testbed.survey();
    const targets = resolveTargets(on ?? at(scripts, 0).attack.target, topology, statuses);
    const warning = beyondTolerance(topology, targets);
    if (warning) this.progress(`Warning: ${warning}`);
    const from = testbed.timeline.now;
    let reports: AttackReport[];
    let to: number;
    try {
      for (const script of scripts) await testbed.startAttack(script, targets);
      const names = scripts.map(({ name }) => name).join(' and ');
      const ids = targets.map((node) => at(topology.servers, node).id).join(', ');
      ({ to } = await this.observe(`Attack by ${names} on ${ids}`, durationMs));
    } finally {
      reports = await testbed.stopAttacks();
    }
    for (const line of printedIn(reports)) this.progress(line);
    return { from, to, targets, reports, warning };
  }

  async delayBound(): Promise<DelayBound | undefined> {
    const { statuses } = await this.testbed.survey();
    return delayBound(
      this.testbed.topology,
      statuses.filter((status) => status !== undefined),
    );
  }

  /** Ends the workload, reads every key back, checks the history and the digests, and removes the keys. */
  async finish(excluded: readonly number[]): Promise<Consistency> {
    this.progress('Checking the history and the digests');
    this.load.stop();
    await this.waitFor(() => this.load.inFlight === 0, 2 * CALL_TIMEOUT_MS);
    const keys = [...new Set(this.history.calls.map(({ action }) => action.key))];
    const unread = await this.callAll(
      this.callers,
      keys.map((key) => ({ type: 'get', key })),
    );
    const digests = await this.compareDigests(excluded);
    await this.callAll(
      this.clients,
      keys.map((key) => ({ type: 'delete', key })),
    );
    if (unread > 0) this.progress(`Warning: ${unread} of ${keys.length} keys could not be read back.`);
    return { history: checkLinearizable(this.history.calls), ...digests };
  }

  /** Returns how many failed. */
  private async callAll(callers: Caller[], actions: Action[]): Promise<number> {
    let ended = 0;
    let succeeded = 0;
    for (const action of actions) {
      at(callers, 0)(action, (outcome) => {
        ended++;
        if (!(outcome instanceof Error)) succeeded++;
      });
    }
    await this.waitFor(() => ended === actions.length, 2 * CALL_TIMEOUT_MS);
    return actions.length - succeeded;
  }

  /** Other clients may keep a running cluster moving, so it is enough that all pass one point and none conflict. */
  private async compareDigests(excluded: readonly number[]): Promise<Omit<Consistency, 'history'>> {
    const digests = new Map<number, string>();
    let statuses: ReplicaStatus[] = [];
    let goal: number | undefined;
    let conflict = false;
    const isLevel = (): boolean => statuses.every(({ digest }) => digest === statuses[0]?.digest);
    await this.waitFor(async () => {
      const survey = await this.testbed.survey();
      statuses = survey.statuses.flatMap((status, node) =>
        status && !excluded.includes(node) ? [status] : [],
      );
      goal ??= Math.max(...statuses.map(({ executed }) => executed));
      for (const { ready, phase, executed, digest } of statuses) {
        conflict ||= phase === 'diverged' || (ready && (digests.get(executed) ?? digest) !== digest);
        if (ready) digests.set(executed, digest);
      }
      return conflict || isLevel();
    }, CONVERGE_LIMIT_MS);
    const allPassed = statuses.length > 0 && statuses.every(({ executed }) => executed >= (goal ?? 0));
    const digest = isLevel() ? statuses[0]?.digest : undefined;
    return { digestsEqual: allPassed && !conflict, compared: statuses.length, digest };
  }

  async waitFor(condition: () => boolean | Promise<boolean>, limitMs: number): Promise<boolean> {
    const deadline = this.testbed.timeline.now + limitMs;
    while (!(await condition())) {
      if (this.testbed.timeline.now >= deadline) return false;
      await this.testbed.elapse(POLL_MS);
    }
    return true;
  }
}
