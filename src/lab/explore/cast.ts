// Who takes part in a run that has an adversary: the insiders, and the clients whose writes must survive.
import { quorumOf } from '../../base/quorum.js';
import type { Site } from '../../topology/topology.js';
import type { SimClient } from '../sim/client.js';
import { Coalition } from './adversary/coalition.js';
import { takeUpHabits } from './adversary/habits.js';
import type { Scene } from './scene.js';

/** Usually takes f servers, among the next to lead. With fewer, there is room for a wiped one. */
export function infiltrate(scene: Scene, site: Site): Coalition {
  const { random } = scene;
  const { faulty } = quorumOf(site.servers.length);
  const count = random.chance(0.85) ? faulty : faulty - 1;
  const preferred = random.sample([0, 1, 1, 1, 2, 2, 3], 7);
  const coalition = new Coalition(scene, site, [...new Set(preferred)].slice(0, count));
  takeUpHabits(coalition);
  return coalition;
}

/** Each write has a key of its own, so that no later one can hide its loss. */
export function writerAt({ sim }: Scene, { name }: Site): () => void {
  let client: SimClient | undefined;
  let writes = 0;
  return () => {
    client ??= sim.client({ site: name });
    client.put(`${name}/${++writes}`, 'kept');
  };
}
