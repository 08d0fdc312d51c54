// The clusters that most scenarios start from, and what they ask of a run.
import { SHORT_RETENTION, Simulation } from '../../src/lab/sim/simulation.js';
import { oneSite, sites } from './topologies.js';

export const FLAT = oneSite(4);
export const PAXOS = sites([4, 4, 4]);
export const PRIME = sites([4, 4, 4, 4], { wideArea: 'prime', link: 'forwarder' });

/** A ready cluster that reaches checkpoints and trimming soon, with a load that has got under way. */
export function underLoad(topology, loadOptions = {}, options = {}) {
  const sim = new Simulation(topology, { retention: SHORT_RETENTION, ...options }).ready();
  const load = sim.load({ clients: 3, thinkMs: 40, ...loadOptions });
  completeMore(sim, load, 6);
  return { sim, load };
}

/** Runs until the load has completed this many more calls, and returns how long that took. */
export function completeMore(sim, load, calls: number, limitMs = 30_000): number {
  const goal = load.completed + calls;
  return sim.runUntil(() => load.completed >= goal, limitMs);
}

/** The highest view that any correct server has entered, at one level. */
export function highestView(sim, level = 'site'): number {
  const views = sim.notices('view').filter((notice) => notice.level === level);
  return Math.max(0, ...views.map(({ view }) => view));
}

export function finishedTransfers(sim, level = 'site'): string[] {
  const finished = sim
    .notices('transfer')
    .filter((each) => each.stage === 'finished' && each.level === level);
  return finished.map(({ server }) => server);
}

/** `request`, `prepare`, `share` and so on. */
export function kindOf(message): string {
  const inner = message.message;
  return inner?.statement?.type ?? inner?.type ?? message.type;
}

/** The packets sent from now on. The list grows as the simulation runs. */
export function record(sim, isWanted = (_packet) => true) {
  const packets = [];
  sim.network.addRule((packet) => {
    if (isWanted(packet)) packets.push(packet);
  });
  return packets;
}

/** Passes everything that a server sends through `rewrite`, which may also sign as that server. */
export function tamper(sim, id: string, rewrite) {
  const server = sim.server(id);
  server.faulty = true;
  server.wrap((replica, { keys }) => {
    const turn = replica.turn.bind(replica);
    replica.turn = (now) => {
      const result = turn(now);
      return { ...result, sends: result.sends.flatMap((send) => rewrite(send, keys) ?? [send]) };
    };
    return replica;
  });
}
