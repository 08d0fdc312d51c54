// One small site with next to no load, so that nearly all of a run goes on the adversary's plot.
import { at } from '../../base/at.js';
import { Plot } from './adversary/plot.js';
import { infiltrate, writerAt } from './cast.js';
import { Faults } from './faults.js';
import type { Scene } from './scene.js';

/** Nobody can suspect a leader until round trips have been measured and compared. */
const ACQUAINTED_MS = 3000;
const POLL_MS = 100;

export function playGroup(scene: Scene): void {
  const { sim, random } = scene;
  const site = at(sim.topology.sites, 0);
  const faults = new Faults(sim, random);
  faults.mayWipe = true;
  const write = writerAt(scene, site);
  const plot = new Plot(infiltrate(scene, site), faults, write);
  if (random.chance(0.93)) {
    write();
    const isAcquainted = (): boolean =>
      sim.correctServers().every((server) => server.status().turnaround.acceptableWorstMs !== undefined);
    while (sim.now < ACQUAINTED_MS && !isAcquainted()) sim.run(POLL_MS);
  }
  for (let rounds = random.pick([1, 1, 2, 2, 3]); rounds > 0; rounds--) plot.round();
}
