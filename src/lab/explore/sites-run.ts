// Small sites from their first contact on. The run is a few acts: in each, blockades stop some seals and
// clients write, and between them sites crash or lose every disk.
import { at, quorumOf } from '../../topology/quorum.js';
import type { Site } from '../../topology/topology.js';
import { type Blockade, blockade } from './adversary/blockades.js';
import { strike } from './adversary/strikes.js';
import { infiltrate, writerAt } from './cast.js';
import type { Scene } from './scene.js';

const ACT_MS = { first: [100, 700, 700, 1500], later: [300, 1000, 3000, 3000] };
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
  const acts = random.pick([2, 2, 3]);
  let blockades: Blockade[] = [];
  for (let act = 1; act <= acts; act++) {
    for (let count = random.pick(act === 1 ? [1, 2, 2, 3] : [1, 1, 2]); count > 0; count--)
      blockades.push(blockade(scene));
    for (const write of scene.some(writers)) write();
    sim.run(random.pick(act === 1 ? ACT_MS.first : ACT_MS.later));
    if (coalition)
      strike(coalition, random.pick(['forge a seal', 'forge a seal', 'forge an event'] as const));

    // The others know least about a site whose seals have not been arriving.
    const muted = blockades.flatMap((each) => each.muted ?? []);
    const target = random.pick(muted.length > 0 && random.chance(0.8) ? muted : sites);
    if (act < acts && random.chance(0.7)) outages.wipe(target, act === 1);
    else if (random.chance(0.3)) outages.crash(target);
    const lifted = blockades.filter(
      (each) => act === acts || random.chance(each.muted === target ? 0.8 : 0.5),
    );
    for (const each of lifted) each.lift();
    blockades = blockades.filter((each) => !lifted.includes(each));
  }
}
