// The scheduler between sites: from their first contact on, it drops or holds one kind of seal on some ways.
import type { Site, Topology } from '../../../topology/topology.js';
import type { Held } from '../../sim/network.js';
import type { Scene } from '../scene.js';
import { isLegible, isOfKind, type SealKind } from './seal-kinds.js';

const BY_NUMBER: SealKind[] = ['any', 'numbered', 'greeting'];
const BY_LETTER: SealKind[] = ['protocol', 'hello', 'history', 'transfer', 'relayed'];
const BY_PAXOS: SealKind[] = ['propose', 'accept', 'prepare', 'promise', 'status', 'chosen', 'forward'];
/** How often a blockade takes the kind of seal that best serves its aim, and not any kind at all. */
const APT_SHARE = 0.75;

/**
 * `gag`: a site hears, but is not heard. `shun`: the leading site's word misses one other. `depose`: it
 * misses all of them. `deafen`: a site is heard, but does not hear. `cut`: any one way.
 */
export const AIMS = ['gag', 'shun', 'depose', 'deafen', 'cut'] as const;
export type Aim = (typeof AIMS)[number];

export interface Blockade {
  /** The site that it gags, if any. */
  gagged: Site | undefined;
  /** Lets what it holds go on. */
  lift(): void;
}

function waysOf({ sim, random }: Scene, aim: Aim, spared: Site | undefined): [Site[], Site[], SealKind] {
  const { sites } = sim.topology;
  const leaderName = sim.leaderSite();
  const leaders = sites.filter(({ name }) => name === leaderName);
  const except = (...left: (Site | undefined)[]): Site[] => sites.filter((site) => !left.includes(site));
  const followers = except(...leaders);
  const site = random.pick(aim === 'gag' && random.chance(0.8) ? followers : sites);
  switch (aim) {
    case 'gag':
      return [[site], except(site), 'numbered'];
    case 'shun':
      return [leaders, random.sample(except(...leaders, spared), 1), 'propose'];
    case 'depose':
      return [leaders, followers, 'protocol'];
    case 'deafen':
      return [except(site), [site], 'history'];
    case 'cut':
      return [[site], [random.pick(except(site))], 'any'];
  }
}

function kindsLegibleIn(topology: Topology): SealKind[] {
  if (!isLegible(topology)) return BY_NUMBER;
  return [...BY_NUMBER, ...BY_LETTER, ...(topology.wideArea === 'paxos' ? BY_PAXOS : [])];
}

/** A blockade that shuns leaves out the site that is `spared`. */
export function blockade(scene: Scene, aim: Aim, spared?: Site): Blockade {
  const { sim, random } = scene;
  const { topology } = sim;
  const [senders, receivers, apt] = waysOf(scene, aim, spared);
  const kinds = kindsLegibleIn(topology);
  const kind = kinds.includes(apt) && random.chance(APT_SHARE) ? apt : random.pick(kinds);
  const manner = random.chance(0.75) ? 'drop' : 'hold';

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
    gagged: aim === 'gag' ? senders[0] : undefined,
    lift() {
      scene.note(`end of: ${description}`);
      undo();
      for (const deliver of held.splice(0)) deliver();
    },
  };
}
