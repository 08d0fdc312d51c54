// The scheduler's one tool: it catches one kind of message on its way to some of a site's servers, which
// stops the protocol at that phase for as long as the adversary needs.
import type { PeerMessage } from '../../../replica/messages.js';
import type { Fate, Held, Undo } from '../../sim/network.js';
import type { Coalition } from './coalition.js';
import { type Kind, kindOf } from './kinds.js';

/** Kinds that only one server has to send. */
const SOLO: Kind[] = ['request', 'proposal', 'hello', 'rejoin'];
const MAX_REORDER_HOPS = 4;

/** Whose report a message is about, if anyone's. */
function originOf(sent: PeerMessage): number | undefined {
  return sent.type === 'prime' && 'origin' in sent.message ? sent.message.origin : undefined;
}

export class Ambush {
  private readonly senders = new Set<number>();
  private readonly held: Held = [];
  private readonly undo: Undo;

  constructor(
    private readonly coalition: Coalition,
    readonly kind: Kind,
    private readonly manner: 'hold' | 'drop' | 'reorder',
    receivers = coalition.scene.some(coalition.victims, 0.8),
  ) {
    const { scene, random, servers, insiders } = coalition;
    const seats = [...receivers, ...(random.chance(0.75) ? insiders.map(({ seat }) => seat) : [])];
    const caught = servers.filter((_, seat) => seats.includes(seat));
    // Whatever speaks for an insider usually has a clear road.
    const spared = random.chance(0.85) ? insiders.map(({ seat }) => seat) : [];
    scene.note(`${manner} ${kind} to ${caught.map(({ id }) => id).join(' ')}`);
    this.undo = scene.sim.filter(({ from, to, message }) => {
      if (from.site !== coalition.site.name || kindOf(message) !== kind) return undefined;
      const sender = coalition.site.servers.indexOf(from.node);
      if (coalition.victims.includes(sender)) this.senders.add(sender);
      const isSpared = spared.includes(originOf(message) ?? sender);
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
