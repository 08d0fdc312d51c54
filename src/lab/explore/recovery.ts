// What a cluster owes once its faults have healed, although its faulty servers carry on: progress within a
// bound, and leaders that keep their place.
import { Violation } from '../sim/referee.js';
import { checkHistory, insist } from '../sim/settle.js';
import type { Simulation } from '../sim/simulation.js';
import type { Scene } from './scene.js';

/** A new client at any correct site must be answered this soon after healing. */
export const PROGRESS_MS = { oneSite: 8000, severalSites: 20_000 };
/** A wiped server may have to sit out the longest gap between rejoins. */
const CONVERGENCE_MS = 100_000;
/** One correct leader may yet fall to suspicions from before the healing. A second may not. */
const MAX_FALLS = 1;
/** A leader is watched for this many writes, and after a fall for longer. */
const WATCHED_WRITES = { short: 1, long: 12 };
const REST_MS = 50;

/** The correct leaders deposed since a time, each named once. */
function fallenSince(sim: Simulation, since: number): string[] {
  const { sites } = sim.topology;
  const isCorrect = (name: string): boolean =>
    !sim.servers.some(({ id, site, faulty }) => faulty && (id === name || site === name));
  const firstSeen = new Map<string, { at: number; deposed: string | undefined }>();
  for (const { level, site, view, at } of sim.notices('view')) {
    const members = sim.topology.servers.filter((server) => sites[server.site]?.name === site);
    const names = level === 'wide' ? sites.map(({ name }) => name) : members.map(({ id }) => id);
    const key = `${level === 'wide' ? '' : site} ${view}`;
    if (!firstSeen.has(key)) firstSeen.set(key, { at, deposed: names[(view - 1) % names.length] });
  }
  return [...firstSeen.values()].flatMap(({ at, deposed }) =>
    at > since && deposed && isCorrect(deposed) ? [deposed] : [],
  );
}

function watchLeaders({ sim, needsLongWatch }: Scene, progressMs: number): void {
  const since = sim.now;
  const client = sim.client({ site: sim.random.pick(sim.correctServers()).site });
  let falls = 0;
  for (let left = needsLongWatch ? WATCHED_WRITES.long : WATCHED_WRITES.short; left > 0; left--) {
    insist(sim, [[client, { type: 'add', key: 'steady/count', amount: 1 }]])([client], progressMs);
    sim.run(REST_MS);
    const fallen = fallenSince(sim, since);
    if (fallen.length > MAX_FALLS)
      throw new Violation(`Correct leaders kept falling on a steady network: ${fallen.join(', ')}`);
    if (fallen.length > falls) left = WATCHED_WRITES.long;
    falls = fallen.length;
  }
  checkHistory(sim);
}

/** Returns how long progress took. */
export function recover(scene: Scene): number {
  const { sim } = scene;
  const progressMs = sim.topology.sites.length === 1 ? PROGRESS_MS.oneSite : PROGRESS_MS.severalSites;
  scene.note('heal; twins, attacks and insiders go on');
  scene.isHealed = true;
  const tookMs = sim.settle(CONVERGENCE_MS, progressMs);
  watchLeaders(scene, progressMs);
  const [error] = sim.stopAttacks().filter((report) => report.error);
  if (error) throw new Violation(`${error.name} failed on ${error.server}: ${error.error}`);
  return tookMs;
}
