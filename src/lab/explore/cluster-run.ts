// A whole cluster under load meets random faults. In a siege, the adversary is at work as well.
import { AIMS, blockade } from './adversary/blockades.js';
import { Plot } from './adversary/plot.js';
import { infiltrate, writerAt } from './cast.js';
import { Faults } from './faults.js';
import type { Scene } from './scene.js';

const FAULTY_MS = 3000;
const FAULT_LENGTHS_MS = [20, 150, 600, 1200, 2500];
const MAX_DRAWS = 20;
const MAX_SIEGE_ROUNDS = 3;

function startLoad({ sim, random }: Scene, faults: Faults, isFirstContactCalm: boolean): void {
  const { sites } = sim.topology;
  if (isFirstContactCalm) {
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
}

function scheduleFaults(scene: Scene, faults: Faults): void {
  const { sim, random } = scene;
  const repertoire = faults.repertoire();
  const strike = (): void => {
    for (let draw = 0; draw < MAX_DRAWS; draw++) {
      const started = random.pick(repertoire)();
      if (!started) continue;
      const { description, end } = started;
      scene.note(description);
      sim.clock.after(random.pick(FAULT_LENGTHS_MS), () => {
        if (scene.isHealed || !end) return;
        scene.note(`end of: ${description}`);
        end();
      });
      return;
    }
  };
  for (let count = random.integer(3, 9); count > 0; count--)
    sim.clock.after(random.fraction() * FAULTY_MS * 0.85, strike);
}

export function playCluster(scene: Scene): void {
  const { sim, random } = scene;
  const faults = new Faults(sim, random);
  // Some runs meet their faults while the cluster is still starting.
  startLoad(scene, faults, random.chance(0.85));
  scheduleFaults(scene, faults);
  sim.run(FAULTY_MS);
}

export function playSiege(scene: Scene): void {
  const { sim, random } = scene;
  const { sites } = sim.topology;
  const faults = new Faults(sim, random);
  faults.mayWipe = true;
  startLoad(scene, faults, random.chance(0.5));
  const end = sim.now + FAULTY_MS;
  const site = random.pick(sites);
  const plot = new Plot(infiltrate(scene, site), faults, writerAt(scene, site));
  const blockades = sites.slice(1, random.integer(1, 3)).map(() => blockade(scene, random.pick(AIMS)));
  scheduleFaults(scene, faults);
  sim.run((random.fraction() * FAULTY_MS) / 2);
  for (let left = MAX_SIEGE_ROUNDS; left > 0 && sim.now < end; left--) {
    plot.round();
    blockades.pop()?.lift();
  }
  sim.run(Math.max(0, end - sim.now));
  for (const each of blockades) each.lift();
}
