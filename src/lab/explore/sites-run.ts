// Small sites from their first contact on. The run is a few acts: in each, blockades stop some seals and
// clients write, and between them sites crash or lose every disk.
import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import type { Site } from '../../topology/topology.js';
import { AIMS, type Blockade, blockade } from './adversary/blockades.js';
import { strike } from './adversary/strikes.js';
import { infiltrate, writerAt } from './cast.js';
import type { Scene } from './scene.js';

/** The first act lets the sites' knowledge drift apart, and the later ones make them elect a leader on it. */
const FIRST_ACT = {
  lengthsMs: [100, 600, 600, 600, 1200],
  chances: { gag: 0.7, shun: 0.65, depose: 0.05, deafen: 0.15, cut: 0.15 },
};
const LATER_ACT = {
  lengthsMs: [300, 2500, 2500, 2500],
  chances: { gag: 0.1, shun: 0.15, depose: 0.75, deafen: 0.15, cut: 0.15 },
};
/** Long enough for what a site's servers had sent each other to die with their connections. */
const DOWN_MS = [20, 100, 300];

class Outages {
  private wiped: Site | undefined;

  constructor(private readonly scene: Scene) {}

  crash(site: Site): void {
    const { scene } = this;
    scene.note(`crash ${site.name}`);
    scene.moves.add('crash a site');
    this.takeDown(site);
  }

  private takeDown({ name }: Site): void {
    const { sim, random } = this.scene;
    sim.crash(name);
    sim.run(random.pick(DOWN_MS));
    sim.restart(name);
  }

  /** A wiped site counts as lost until it has rejoined, and a faulty server could keep what the rest lose. */
  wipe(site: Site, isFirstContact: boolean): void {
    const { scene } = this;
    const { sim } = scene;
    const serversOf = ({ servers }: Site) => servers.map((node) => at(sim.servers, node));
    const isBack = (each: Site): boolean =>
      serversOf(each).every((server) => server.running && server.status().ready);
    if (this.wiped && this.wiped !== site && !isBack(this.wiped)) return;
    if (serversOf(site).some(({ faulty }) => faulty)) return;
    this.wiped = site;
    scene.note(`wipe ${site.name}`);
    scene.moves.add(isFirstContact ? 'wipe a site at first contact' : 'wipe a site');
    for (const server of serversOf(site)) server.wipe();
    this.takeDown(site);
  }
}

export function playSites(scene: Scene): void {
  const { sim, random } = scene;
  const { sites } = sim.topology;
  const outages = new Outages(scene);
  const writers = sites.map((site) => writerAt(scene, site));
  const large = sites.find(({ servers }) => quorumOf(servers.length).faulty > 0);
  const coalition = large && infiltrate(scene, large);
  const acts = random.pick([2, 2, 2, 3]);
  let blockades: Blockade[] = [];
  const gagged = (): Site | undefined => blockades.findLast((each) => each.gagged)?.gagged;
  for (let act = 1; act <= acts; act++) {
    const { lengthsMs, chances } = act === 1 ? FIRST_ACT : LATER_ACT;
    for (const aim of AIMS) if (random.chance(chances[aim])) blockades.push(blockade(scene, aim, gagged()));
    for (const write of scene.some(writers, 0.7)) write();
    sim.run(random.pick(lengthsMs));
    // The first forgery that is refused blocks the insider's stream, so the subtler one goes first.
    if (coalition) strike(coalition, random.chance(0.7) || act === 1 ? 'forge a seal' : 'forge an event');

    // The others know least about a site whose seals have not been arriving.
    const target = (random.chance(0.85) && gagged()) || random.pick(sites);
    if (act < acts && random.chance(0.75)) outages.wipe(target, act === 1);
    else if (random.chance(0.3)) outages.crash(target);
    const lifted = blockades.filter(() => act === acts || random.chance(0.8));
    for (const each of lifted) each.lift();
    blockades = blockades.filter((each) => !lifted.includes(each));
  }
}
