// One seed's run: a random cluster under load meets random faults, heals, and must then be whole.
import type { Retention } from '../../replica/host.js';
import { Random } from '../random.js';
import { Violation } from '../sim/referee.js';
import { SHORT_RETENTION, Simulation } from '../sim/simulation.js';
import { Faults } from './faults.js';
import { describeTopology, randomTopology } from './random-topology.js';

export interface SeedResult {
  seed: number;
  topology: string;
  /** What was done to the cluster, and when. */
  schedule: string[];
  failure: string | undefined;
  /** Calls that were answered. */
  calls: number;
  simulatedMs: number;
  /** Differs between two runs unless they did the same things. */
  fingerprint: string;
}

const RETENTIONS: (Retention | undefined)[] = [
  SHORT_RETENTION,
  SHORT_RETENTION,
  { checkpointBlocks: 3, windowSlots: 2, chunkBytes: 128 },
  undefined,
];
const FAULTY_MS = 3000;
const FAULT_LENGTHS_MS = [20, 150, 600, 1200, 2500];
const MAX_DRAWS = 20;
/** Several times what the busiest sound run sends. */
const MAX_MESSAGES = 2_000_000;

function play(sim: Simulation, random: Random, schedule: string[]): void {
  const note = (text: string): number => schedule.push(`${sim.now.toFixed(0).padStart(6)} ms  ${text}`);
  const faults = new Faults(sim, random);
  const { sites } = sim.topology;
  // Some runs meet their faults while the cluster is still starting.
  if (random.chance(0.85)) {
    const calls = sites.map(({ name }) => sim.client({ site: name }).add('first'));
    for (const call of calls) sim.wait(call);
    sim.ready();
    faults.mayWipe = true;
  }
  const thinkMs = sites.length === 1 ? random.pick([100, 300]) : random.pick([300, 900]);
  sim.load({
    clients: Math.max(3, sites.length),
    thinkMs,
    valueBytes: random.pick([16, 300]),
    timeoutMs: random.pick([1500, 10_000]),
  });

  const repertoire = faults.repertoire();
  let isOver = false;
  const strike = (): void => {
    for (let draw = 0; draw < MAX_DRAWS; draw++) {
      const started = random.pick(repertoire)();
      if (!started) continue;
      const { description, end } = started;
      note(description);
      sim.clock.after(random.pick(FAULT_LENGTHS_MS), () => {
        if (isOver || !end) return;
        note(`end of: ${description}`);
        end();
      });
      return;
    }
  };
  for (let count = random.integer(3, 9); count > 0; count--)
    sim.clock.after(random.fraction() * FAULTY_MS * 0.85, strike);
  sim.run(FAULTY_MS);
  isOver = true;
  note('heal; twins and attacks go on');
  sim.settle();
  const [error] = sim.stopAttacks().filter((report) => report.error);
  if (error) throw new Violation(`${error.name} failed on ${error.server}: ${error.error}`);
}

export function runSeed(seed: number): SeedResult {
  const random = new Random(seed).fork('scenario');
  const topology = randomTopology(random);
  const sim = new Simulation(topology, {
    seed,
    retention: random.pick(RETENTIONS),
    maxMessages: MAX_MESSAGES,
    start: false,
  });
  const schedule: string[] = [];
  let failure: string | undefined;
  try {
    sim.restart();
    play(sim, random, schedule);
  } catch (error) {
    failure =
      error instanceof Violation ? error.message : `At ${sim.now.toFixed(1)} ms, ${(error as Error).stack}`;
  }
  const calls = sim.history.calls.filter((call) => call.answer).length;
  return {
    seed,
    topology: describeTopology(topology),
    schedule,
    failure,
    calls,
    simulatedMs: sim.now,
    fingerprint: `${sim.now} ${sim.network.messages} ${sim.network.wideAreaBytes()} ${calls}`,
  };
}
