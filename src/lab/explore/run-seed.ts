// One seed's run: a random cluster meets random faults or a random adversary, heals, and must then be whole.
import type { Retention } from '../../replica/contract.js';
import type { Topology } from '../../topology/topology.js';
import { Random } from '../random.js';
import { Violation } from '../sim/referee.js';
import { SHORT_RETENTION, Simulation } from '../sim/simulation.js';
import { playCluster, playSiege } from './cluster-run.js';
import { playGroup } from './group-run.js';
import { describeTopology, groupTopology, randomTopology, smallSitesTopology } from './random-topology.js';
import { recover } from './recovery.js';
import { type Move, Scene } from './scene.js';
import { kindOfSeed, type SeedKind } from './seed-kinds.js';
import { playSites } from './sites-run.js';

export interface SeedResult {
  seed: number;
  kind: SeedKind;
  topology: string;
  /** What was done to the cluster, and when. */
  schedule: string[];
  /** The adversary's moves that took effect. */
  moves: Move[];
  failure: string | undefined;
  /** Calls that were answered. */
  calls: number;
  simulatedMs: number;
  /** How long after healing a new client at each site had been answered. */
  recoveryMs: number;
  /** Differs between two runs unless they did the same things. */
  fingerprint: string;
}

interface Scenario {
  topology(random: Random): Topology;
  retentions: (Retention | undefined)[];
  play(scene: Scene): void;
}

const RETENTIONS = [
  SHORT_RETENTION,
  SHORT_RETENTION,
  { checkpointBlocks: 3, windowSlots: 2, chunkBytes: 128 },
  undefined,
];
const SCENARIOS: Record<SeedKind, Scenario> = {
  group: { topology: groupTopology, retentions: [SHORT_RETENTION, undefined], play: playGroup },
  sites: { topology: smallSitesTopology, retentions: [SHORT_RETENTION, undefined], play: playSites },
  cluster: { topology: randomTopology, retentions: RETENTIONS, play: playCluster },
  siege: { topology: randomTopology, retentions: RETENTIONS, play: playSiege },
};
/** Several times what the busiest sound run sends. */
const MAX_MESSAGES = 2_000_000;

export function runSeed(seed: number, kind = kindOfSeed(seed)): SeedResult {
  const random = new Random(seed).fork('scenario');
  const scenario = SCENARIOS[kind];
  const topology = scenario.topology(random);
  const sim = new Simulation(topology, {
    seed,
    retention: random.pick(scenario.retentions),
    maxMessages: MAX_MESSAGES,
    start: false,
  });
  const scene = new Scene(sim, random);
  let failure: string | undefined;
  let recoveryMs = 0;
  try {
    sim.restart();
    scenario.play(scene);
    recoveryMs = recover(scene);
  } catch (error) {
    failure =
      error instanceof Violation ? error.message : `At ${sim.now.toFixed(1)} ms, ${(error as Error).stack}`;
  }
  const calls = sim.history.calls.filter((call) => call.answer).length;
  return {
    seed,
    kind,
    topology: describeTopology(topology),
    schedule: scene.schedule,
    moves: [...scene.moves],
    failure,
    calls,
    simulatedMs: sim.now,
    recoveryMs,
    fingerprint: `${sim.now} ${sim.network.messages} ${sim.network.wideAreaBytes()} ${calls}`,
  };
}
