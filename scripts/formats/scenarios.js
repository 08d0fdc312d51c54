// The simulated runs whose blocks are recorded. Each waits for the notices that show that its faults told.
// `kept` names the sites whose logs go into the fixture, which must be correct ones.
import { flood, lies, matrices } from './lying-site.js';
import { READS, WRITES } from './service-history.js';

const SITES = ['east', 'central', 'west', 'north'];

export function topologyOf(sites, fields = {}) {
  return JSON.stringify({
    name: 'recorded',
    basePort: 7100,
    sites: SITES.slice(0, sites).map((name) => ({ name, servers: 4 })),
    clients: [
      { name: 'writer', access: 'read-write' },
      { name: 'reader', access: 'read-only' },
    ],
    ...(sites > 1 && { emulate: { wan: { delay: '50ms' } } }),
    ...fields,
  });
}

function everyCall(sim, site) {
  const [writer, reader] = ['writer', 'reader'].map((identity) => sim.client({ site, identity }));
  const calls = [
    ...[...WRITES, ...READS].map((call) => writer.submit(call)),
    reader.submit(WRITES[0]),
    reader.submit(READS[0], true),
  ];
  sim.runUntil(() => calls.every(({ outcome }) => outcome));
}

/** Runs until there is a new notice with these fields. */
function awaitNotice(sim, type, fields = {}) {
  const isWanted = (notice) => Object.entries(fields).every(([name, value]) => notice[name] === value);
  const count = () => sim.notices(type).filter(isWanted).length;
  const before = count();
  sim.runUntil(
    () => count() > before,
    120_000,
    () => `${type} ${JSON.stringify(fields)}`,
  );
}

function complete(sim, load, calls) {
  const goal = load.completed + calls;
  sim.runUntil(() => load.completed >= goal, 120_000);
}

function startLoad(sim, site, thinkMs) {
  return sim.load({ site, clients: 1, mix: 'mixed', thinkMs, timeoutMs: 60_000 });
}

/** The leading site is replaced, and returns too late for the log. */
function leaderFallsBehind(sim, load) {
  sim.crash('east');
  awaitNotice(sim, 'view', { level: 'wide' });
  complete(sim, load, 10);
  sim.restart('east');
  awaitNotice(sim, 'transfer', { level: 'wide', stage: 'started', site: 'east' });
  for (const hearsForMs of [0, 500]) {
    sim.run(hearsForMs);
    const hear = sim.isolate('east', 'in');
    sim.run(2500);
    hear();
  }
  awaitNotice(sim, 'transfer', { level: 'wide', stage: 'finished', site: 'east' });
}

function loseAndRelay(sim, load) {
  const calm = sim.disturb({ loss: 0.2, duplication: 0.05, reorderMs: 40 });
  complete(sim, load, 2);
  calm();
  const mend = sim.partition('east', 'central');
  awaitNotice(sim, 'route', { site: 'central' });
  complete(sim, load, 3);
  mend();
}

function wipeAndRejoin(sim, recording, site) {
  recording.wipe(site);
  awaitNotice(sim, 'rejoined', { level: 'wide', site });
  sim.run(1000);
}

/** Cuts sites off at random, for long enough to change views with slots open and to interrupt transfers. */
function storm(sim, rounds) {
  const random = sim.random.fork('storm');
  const names = sim.topology.sites.map(({ name }) => name);
  for (const site of names)
    sim.load({ site, clients: 1, thinkMs: 1500, valueBytes: 9000, timeoutMs: 60_000 });
  for (let round = 0; round < rounds; round++) {
    const victims = [sim.leaderSite(), random.pick(names)];
    const mends = victims.map((victim) => {
      sim.run(random.fraction() * 400);
      return sim.isolate(victim, random.pick(['in', 'out', 'both']));
    });
    for (const mend of mends.reverse()) {
      sim.run(1000 + random.fraction() * 5000);
      mend();
    }
    sim.run(random.fraction() * 2000);
  }
}

export const SCENARIOS = [
  {
    name: 'one site',
    topology: topologyOf(1),
    kept: ['east'],
    run(sim) {
      const load = sim.load({ clients: 3, mix: 'mixed', thinkMs: 20 });
      everyCall(sim, 'east');
      sim.crash('east-1');
      awaitNotice(sim, 'view');
      complete(sim, load, 30);
    },
  },
  {
    name: 'Paxos',
    topology: topologyOf(3),
    kept: ['east', 'central', 'west'],
    run(sim, recording) {
      everyCall(sim, 'west');
      const load = startLoad(sim, 'central', 200);
      complete(sim, load, 3);
      leaderFallsBehind(sim, load);
      loseAndRelay(sim, load);
      const reconnect = sim.isolate('west');
      complete(sim, load, 3);
      reconnect();
      sim.run(3000);
      startLoad(sim, 'west', 400);
      wipeAndRejoin(sim, recording, 'central');
    },
  },
  {
    name: 'Paxos over BLink with a flood',
    topology: topologyOf(3, { link: 'blink' }),
    kept: ['east'],
    run(sim, recording) {
      const load = startLoad(sim, 'east', 400);
      complete(sim, load, 3);
      recording.misbehave('west', flood, 1200);
      sim.crash(['central-1', 'west-1']);
      complete(sim, load, 3);
      // The leader's proposals are accepted but it hears nothing, so its successor must recover them.
      const hear = sim.isolate('east', 'in');
      startLoad(sim, 'west', 400);
      awaitNotice(sim, 'view', { level: 'wide' });
      hear();
      complete(sim, load, 2);
    },
  },
  {
    name: 'wide-area Prime',
    topology: topologyOf(4, { wideArea: 'prime' }),
    kept: ['east', 'central'],
    run(sim, recording) {
      everyCall(sim, 'central');
      const load = startLoad(sim, 'central', 100);
      leaderFallsBehind(sim, load);
      loseAndRelay(sim, load);
      wipeAndRejoin(sim, recording, 'east');
    },
  },
  {
    name: 'wide-area Prime with a compromised site',
    topology: topologyOf(4, { wideArea: 'prime', link: 'forwarder' }),
    kept: ['central'],
    run(sim, recording) {
      const load = startLoad(sim, 'west', 300);
      complete(sim, load, 1);
      recording.misbehave('east', flood, 1200);
      sim.attack('site-equivocate', 'east');
      awaitNotice(sim, 'view', { level: 'wide' });
      sim.run(1500);
      sim.stopAttacks();
      sim.run(5000);
      recording.misbehave('east', matrices, 1500);
      recording.misbehave('east', lies, 16_000);
    },
  },
  {
    name: 'Paxos through hubs in a storm',
    topology: topologyOf(4, { link: 'hub' }),
    kept: ['central', 'west'],
    run: (sim) => storm(sim, 6),
  },
  {
    name: 'wide-area Prime in a storm',
    topology: topologyOf(4, { wideArea: 'prime' }),
    kept: ['west'],
    run: (sim) => storm(sim, 4),
  },
  {
    name: 'wide-area Prime with a lying follower',
    topology: topologyOf(4, { wideArea: 'prime' }),
    kept: ['east'],
    run(sim, recording) {
      const load = startLoad(sim, 'west', 100);
      complete(sim, load, 1);
      recording.misbehave('north', matrices, 1500);
      recording.misbehave('north', flood, 800);
      recording.misbehave('north', lies, 2000);
    },
  },
];
