// The adversary's campaign within one site. Each round stops ordering at some phase, usually brings the leader
// down, and stops the view change at some of its phases. Wherever the protocol stands still, something strikes.
import { at } from '../../../base/at.js';
import type { SimServer } from '../../sim/server.js';
import type { Faults } from '../faults.js';
import { Ambush } from './ambush.js';
import type { Coalition } from './coalition.js';
import { EVERY_PHASE, type Kind, kindOf, ORDERING, REPAIR, VIEW_CHANGE } from './kinds.js';
import { STRIKES, type StrikeName, strike } from './strikes.js';

/** Open votes are what a view change must carry over, so most rounds leave some. */
const STALLS: Kind[] = [
  ...ORDERING,
  'prepare',
  'prepare',
  'prepare',
  'prepare',
  'prepare',
  'commit',
  'commit',
  'commit',
];
/** The last phases of a view change decide its outcome. */
const STOP_CHANCES: Partial<Record<Kind, number>> = { reportList: 0.4, endorsement: 0.2, replay: 0.2 };
/** Lies that get an insider caught end its part for a while, so each plot keeps to a few. */
const MAX_LIES = 3;
/** The longest wait for a phase: some hops, and a timer. */
const PHASE_HOPS = 12;
const PHASE_MS = 60;
const DEPOSING_MS = 350;

export class Plot {
  private readonly lies: StrikeName[];
  private readonly phaseMs: number;

  constructor(
    private readonly coalition: Coalition,
    private readonly faults: Faults,
    /** Starts a write at this site. */
    private readonly write: () => void,
  ) {
    const { random, hopMs } = coalition;
    this.lies = random.sample(Object.keys(STRIKES) as StrikeName[], random.integer(0, MAX_LIES));
    this.phaseMs = PHASE_HOPS * hopMs + PHASE_MS;
  }

  round(): void {
    const { coalition, phaseMs } = this;
    const { random, scene, hopMs } = coalition;
    const rejoins = random.chance(0.3);
    // A slot that changes who may vote is most worth keeping half decided.
    const phase = rejoins && random.chance(0.6) ? 'commit' : random.pick(STALLS);
    const stall = new Ambush(coalition, phase, random.pick(['hold', 'drop']));
    const hindrance =
      random.chance(0.25) && new Ambush(coalition, random.pick(REPAIR), random.pick(['hold', 'drop']));
    if (rejoins) strike(coalition, 'ask to rejoin');
    else if (random.chance(0.4)) this.wipe();
    this.write();
    this.lie(0.3);
    scene.waitFor(() => stall.isSprung, phaseMs);
    scene.sim.run(hopMs);
    this.strike(0.1);
    if (random.chance(0.4)) this.write();
    if (random.chance(0.85)) this.changeView(stall);
    else scene.sim.run(random.fraction() * phaseMs);
    stall.lift();
    if (hindrance) hindrance.lift();
    if (random.chance(0.3)) scene.sim.run(random.fraction() * phaseMs);
  }

  /** Now and then, one of this plot's lies. */
  lie(chance: number): void {
    const { coalition, lies } = this;
    if (lies.length > 0 && coalition.random.chance(chance)) strike(coalition, coalition.random.pick(lies));
  }

  private changeView(stall: Ambush): void {
    const { coalition, phaseMs } = this;
    const { random, scene, dossier } = coalition;
    const shuffled = random.chance(0.75) ? [random.pick<Kind>(['report', 'echo']), 'ready' as const] : [];
    const shuffles = shuffled.map((kind) => new Ambush(coalition, kind, 'reorder'));
    const stops = VIEW_CHANGE.filter((kind) => random.chance(STOP_CHANCES[kind] ?? 0.06));
    const ambushes = stops.map((kind) => new Ambush(coalition, kind, random.pick(['hold', 'drop'])));
    if (random.chance(0.25)) this.crashAsItSends(random.pick(VIEW_CHANGE));

    const { view } = dossier;
    let hasReplay = false;
    const untap = scene.sim.network.addTap(({ from, message }) => {
      const isVictim = coalition.victims.some((seat) => coalition.servers[seat] === from);
      hasReplay ||= isVictim && dossier.view > view && kindOf(message) === 'replay';
    });
    this.depose(() => dossier.view > view || (stops[0] === 'newLeader' && at(ambushes, 0).isSprung));
    for (const ambush of ambushes) {
      scene.waitFor(() => ambush.isSprung, phaseMs);
      this.strike(0.7);
      scene.sim.run(random.pick([1, 2]) * coalition.hopMs);
      ambush.lift();
    }
    if (random.chance(0.2)) stall.lift();
    scene.waitFor(() => hasReplay, phaseMs);
    untap();
    for (const shuffle of shuffles) shuffle.lift();
  }

  /** Silences the leader until it has fallen. Broken connections make that quick. */
  private depose(hasFallen: () => boolean): void {
    const { scene, random, servers, leader, hopMs } = this.coalition;
    const { node, id } = at(servers, leader);
    const breaks = random.chance(0.85);
    scene.note(`${breaks ? 'disconnect' : 'silence'} ${id}, which leads`);
    const undo = scene.sim.filter(({ from }) => {
      if (from.node !== node || hasFallen()) return undefined;
      scene.moves.add('cut off the leader');
      return 'drop';
    });
    // What it has already sent would mend the connections.
    scene.sim.run(hopMs);
    if (breaks) for (const server of servers) server.lose(node);
    scene.waitFor(hasFallen, DEPOSING_MS + PHASE_HOPS * hopMs);
    undo();
  }

  private strike(revealChance: number): void {
    const { coalition } = this;
    const { random } = coalition;
    if (random.chance(revealChance)) strike(coalition, 'reveal certificates');
    if (random.chance(0.05)) strike(coalition, 'ask to rejoin');
    this.lie(0.4);
    if (random.chance(0.08)) this.restart();
    if (random.chance(0.08)) this.crashAsItSends(random.pick(EVERY_PHASE));
    if (random.chance(0.08)) this.wipe();
  }

  private victim(): SimServer {
    const { servers, victims, random } = this.coalition;
    return at(servers, random.pick(victims));
  }

  private restart(): void {
    const { scene } = this.coalition;
    const server = this.victim();
    scene.note(`restart ${server.id}`);
    scene.moves.add('restart a server');
    server.restart();
  }

  private wipe(): void {
    const { scene } = this.coalition;
    const wiped = this.faults.wipeServer();
    if (!wiped) return;
    scene.note(wiped.description);
    scene.moves.add('wipe a server');
  }

  private crashAsItSends(kind: Kind): void {
    const { scene, random, hopMs } = this.coalition;
    const server = this.victim();
    const point = random.pick(['mid-send', 'mid-send', 'before-commit'] as const);
    server.crashAt(point, (outgoing) => {
      if (!outgoing.some(({ message }) => kindOf(message) === kind)) return false;
      scene.note(`crash ${server.id} ${point}, as it sends ${kind}`);
      scene.moves.add('crash a server as it sends');
      scene.sim.clock.after(random.pick([1, 3, 10]) * hopMs, () => server.running || server.restart());
      return true;
    });
  }
}
