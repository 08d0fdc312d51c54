// The scheduler's one tool: it catches one kind of message on its way to some of a site's servers, which
// stops the protocol at that phase for as long as the adversary needs.
import type { Fate, Held, Undo } from '../../sim/network.js';
import type { Coalition } from './coalition.js';
import { type Kind, kindOf } from './kinds.js';

/** Kinds that only one server has to send. */
const SOLO: Kind[] = ['request', 'proposal', 'hello', 'rejoin'];
const MAX_REORDER_HOPS = 4;

export class Ambush {
  private readonly senders = new Set<number>();
  private readonly held: Held = [];
  private readonly undo: Undo;

  constructor(
    private readonly coalition: Coalition,
    readonly kind: Kind,
    private readonly manner: 'hold' | 'drop' | 'reorder',
  ) {
    const { scene, random, servers, victims, insiders } = coalition;
    const seats = [...scene.some(victims), ...(random.chance(0.7) ? insiders.map(({ seat }) => seat) : [])];
    const caught = servers.filter((_, seat) => seats.includes(seat));
    const spared = random.chance(kind === 'prepare' || kind === 'commit' ? 0.2 : 0.8) ? insiders : [];
    scene.note(`${manner} ${kind} to ${caught.map(({ id }) => id).join(' ')}`);
    this.undo = scene.sim.filter(({ from, to, message }) => {
      if (from.site !== coalition.site.name || kindOf(message) !== kind) return undefined;
      const isFromInsider = insiders.some(({ server }) => server === from);
      if (!isFromInsider) this.senders.add(from.node);
      const isSpared = isFromInsider && spared.length > 0;
      return !isSpared && caught.some((server) => server === to) ? this.catch() : undefined;
    });
  }

  /** Whether the protocol has come as far as this phase: every victim has sent its message. */
  get isSprung(): boolean {
    return this.senders.size >= (SOLO.includes(this.kind) ? 1 : this.coalition.victims.length);
  }

  /** Lets what it holds go on. */
  lift(): void {
    this.undo();
    for (const deliver of this.held.splice(0)) deliver();
  }

  private catch(): Fate {
    const { scene, random, hopMs } = this.coalition;
    scene.moves.add(`${this.manner} messages`);
    if (this.manner === 'reorder') return { delayMs: random.fraction() * MAX_REORDER_HOPS * hopMs };
    return this.manner === 'drop' ? 'drop' : { heldIn: this.held };
  }
}
