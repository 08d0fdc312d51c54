// The scheduler between sites: from their first contact on, it drops or holds one kind of seal on some ways.
import type { Site } from '../../../topology/topology.js';
import type { Held } from '../../sim/network.js';
import type { Scene } from '../scene.js';
import { isLegible, isOfKind, type SealKind } from './seal-kinds.js';

const BY_NUMBER: SealKind[] = ['any', 'numbered', 'numbered', 'greeting'];
const BY_LETTER: SealKind[] = ['protocol', 'protocol', 'protocol', 'hello', 'history', 'transfer'];
const BY_PAXOS: SealKind[] = ['propose', 'propose', 'accept', 'prepare', 'promise', 'status', 'chosen'];

export interface Blockade {
  /** The site whose seals it stops, if it stops all of that site's ways. */
  muted: Site | undefined;
  /** Lets what it holds go on. */
  lift(): void;
}

function leadingSite({ sim }: Scene): Site | undefined {
  const name = sim.leaderSite();
  return sim.topology.sites.find((site) => site.name === name);
}

export function blockade(scene: Scene): Blockade {
  const { sim, random } = scene;
  const { topology } = sim;
  const origin = (random.chance(0.4) && leadingSite(scene)) || random.pick(topology.sites);
  const others = topology.sites.filter((site) => site !== origin);
  const shape = random.pick(['out', 'out', 'out', 'one way', 'one way', 'in'] as const);
  const senders = shape === 'in' ? others : [origin];
  const receivers = { out: others, 'one way': [random.pick(others)], in: [origin] }[shape];
  const legible = isLegible(topology)
    ? [BY_LETTER, topology.wideArea === 'paxos' ? BY_PAXOS : BY_LETTER]
    : [];
  const kind = random.pick(random.pick([BY_NUMBER, ...legible]));
  const manner = random.pick(['drop', 'drop', 'hold'] as const);

  const names = (sites: Site[]): string => sites.map(({ name }) => name).join(' ');
  const description = `${manner} ${kind} seals from ${names(senders)} to ${names(receivers)}`;
  const held: Held = [];
  scene.note(description);
  const undo = sim.filter(({ from, to, message }) => {
    if (message.type !== 'part' || !senders.some(({ name }) => name === from.site)) return undefined;
    const receiver = receivers.find(({ name }) => name === to.site);
    if (!receiver || !isOfKind(topology, message.part, receiver.index, kind)) return undefined;
    scene.moves.add(`${manner} seals`);
    return manner === 'drop' ? 'drop' : { heldIn: held };
  });
  return {
    muted: shape === 'out' ? origin : undefined,
    lift() {
      scene.note(`end of: ${description}`);
      undo();
      for (const deliver of held.splice(0)) deliver();
    },
  };
}
