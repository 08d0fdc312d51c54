// What every part of one seed's run shares: the cluster, the seed's randomness, and the record of what was done.
import type { Random } from '../random.js';
import type { Simulation } from '../sim/simulation.js';

/** All that the adversary can do. A move is counted only when it touches a message or a server. */
export const MOVES = [
  'hold messages',
  'drop messages',
  'reorder messages',
  'cut off the leader',
  'crash a server as it sends',
  'restart a server',
  'wipe a server',
  'hold seals',
  'drop seals',
  'crash a site',
  'wipe a site',
  'wipe a site at first contact',
  'ask to rejoin',
  'reveal certificates',
  'propose out of turn',
  'replay out of turn',
  'vote both ways',
  'forge a proof',
  'repeat old messages',
  'sign any summary',
  'build a matrix',
  'accuse the leader',
  'lie about progress',
  'send rival requests',
  'forge an event',
  'forge a seal',
  'never vote',
  'never endorse',
  'keep silent',
  'lag',
  'abdicate',
  'lie in pings',
  'doctor reports',
  'offer rival lists',
  'sign rival replays',
  'sign rival proposals',
  'feed the leader piecemeal',
] as const;
export type Move = (typeof MOVES)[number];

export class Scene {
  readonly schedule: string[] = [];
  readonly moves = new Set<Move>();
  isHealed = false;
  /** Set by a habit that takes a while to tell on a leader. */
  needsLongWatch = false;

  constructor(
    readonly sim: Simulation,
    readonly random: Random,
  ) {}

  note(text: string): void {
    this.schedule.push(`${this.sim.now.toFixed(0).padStart(6)} ms  ${text}`);
  }

  /** Runs until the condition holds, which is tested after every event, but for no longer than the limit. */
  waitFor(condition: () => boolean, limitMs: number): void {
    const end = this.sim.now + limitMs;
    while (!condition() && this.sim.clock.step(end));
  }

  /** At least one of the items, and often all. */
  some<T>(items: readonly T[], allChance = 0.5): T[] {
    const { random } = this;
    return random.chance(allChance) ? [...items] : random.sample(items, random.integer(1, items.length));
  }
}
