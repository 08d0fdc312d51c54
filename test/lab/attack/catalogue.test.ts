// Each attack acts, its defence fires, and safety and the delay bound hold. `attacked` checks the first,
// and the simulator's referee the safety. Attacks by whole sites under Prime are in test/slow.
import { describe, expect, test } from 'vitest';
import { catalogueNames, readScript } from '../../../src/lab/attack/script.js';
import { Simulation } from '../../../src/lab/sim/simulation.js';
import { attacked, expectWithinBound, some } from '../../support/attacked.js';
import { oneSite, sites } from '../../support/topologies.js';

const FLAT = oneSite(4, { emulate: { lan: { delay: '5ms' } } });
const THREE_SITES = sites([4, 4, 4]);
const ACROSS_SITES = { clients: 3, thinkMs: 150, baselineMs: 500, attackMs: 1000 };

test('the catalogue has these names, each described', () => {
  expect(catalogueNames().toSorted()).toEqual(
    `bad-parts bad-reconciliation bad-shares censor crash delay-parts equivocate false-timing flood
     force-reconciliation inconsistent-summaries leader-delay leader-stale leader-stall link-collusion
     lying-replies partition replay site-delay site-equivocate stall-view-change`.split(/\s+/),
  );
  for (const name of catalogueNames()) expect(readScript(name).attack.description).not.toBe('');
});

describe('attacks on Prime', () => {
  test('leader-delay slows the site and keeps its place; with loose monitoring it does far more harm', () => {
    const tight = attacked(FLAT, 'leader-delay');
    expect(tight.newLeaders).toEqual([]);
    expect(tight.p50).toBeGreaterThan(1.3 * tight.baseline);
    expectWithinBound(tight);

    const monitoring = { slack: '300ms', stall: '1s' };
    const loose = attacked(oneSite(4, { emulate: { lan: { delay: '5ms' } }, monitoring }), 'leader-delay');
    expect(loose.newLeaders).toEqual([]);
    expect(loose.p50).toBeGreaterThan(3 * tight.p50);
  });

  test.each([
    ['leader-stall', /^east-1: its \w+ turnaround/],
    ['leader-stale', /^east-1: it proposes slots that order nothing/],
    ['crash', /^east-1: its \w+ turnaround/],
  ])('%s gets the leader replaced', (name, reason) => {
    const run = attacked(FLAT, name);
    expect(run.suspicions).toEqual(some(reason));
    expect(run.newLeaders).toEqual(['east-2']);
    expectWithinBound(run);
  });

  test('equivocate is proved by its two proposals', () => {
    const run = attacked(FLAT, 'equivocate');
    expect(run.evidence).toEqual(some(/^east-1 signed two proposals/));
    expect(run.newLeaders).toEqual(['east-2']);
    expectWithinBound(run);
  });

  test('equivocate by a follower is caught by its two requests', () => {
    const run = attacked(FLAT, 'equivocate', { on: '@followers', clients: 8, thinkMs: 120 });
    expect(run.evidence).toEqual(some(/^east-2 sent two requests/));
    expectWithinBound(run);
  });

  test('inconsistent-summaries is proved by two of them', () => {
    const run = attacked(FLAT, 'inconsistent-summaries');
    expect(run.evidence).toEqual(some(/^east-2 signed two inconsistent summaries/));
    expect(run.newLeaders).toEqual([]);
    expectWithinBound(run);
  });

  test('force-reconciliation makes a correct server rebuild requests, at no cost in time', () => {
    const run = attacked(FLAT, 'force-reconciliation', { clients: 8, thinkMs: 120 });
    expect(run.sim.notices('reconciled').length).toBeGreaterThan(5);
    expect(run.p50).toBeLessThan(1.2 * run.baseline);
    expectWithinBound(run);
  });

  test('bad-reconciliation is caught, and the request rebuilt from true parts', () => {
    const run = attacked(FLAT, 'bad-reconciliation', { clients: 8, thinkMs: 120 });
    expect(run.evidence).toEqual(some(/^east-1 sent a false reconciliation part/));
    expect(run.sim.notices('reconciled').length).toBeGreaterThan(0);
    expectWithinBound(run);
  });

  test('false-timing cannot depose a correct leader, nor move the clock', () => {
    const run = attacked(FLAT, 'false-timing');
    expect(run.suspicions).toEqual([]);
    expectWithinBound(run);
    let agreedTime = 0;
    run.sim.filter(({ message: { message } }) => {
      if (message?.statement?.type === 'commit') agreedTime = message.statement.cut.time;
      return undefined;
    });
    run.sim.wait(run.sim.client().put('k', 'v'));
    expect(agreedTime).toBeGreaterThan(0);
    expect(agreedTime).toBeLessThan(run.sim.now + 1);
  });

  test('false-timing cannot shield a silent leader', () => {
    const sim = new Simulation(oneSite(7, { emulate: { lan: { delay: '5ms' } } })).ready();
    sim.load({ clients: 2, thinkMs: 100 });
    sim.attack('false-timing', 'east-1,east-7');
    sim.run(1200);
    sim.attack('leader-stall', 'east-1');
    expect(sim.runUntil(() => sim.leader() === 'east-2')).toBeLessThan(500);
    sim.settle();
  });

  test('stall-view-change gets a second faulty leader replaced too, for withholding its replay', () => {
    const run = attacked(oneSite(7, { emulate: { lan: { delay: '5ms' } } }), 'stall-view-change', {
      clients: 2,
    });
    expect(run.newLeaders).toEqual(['east-2', 'east-3']);
    expectWithinBound(run);
  });
});

describe('attacks on clients and resources', () => {
  test('censor makes its clients move to other servers', () => {
    const run = attacked(FLAT, 'censor', { clients: 8, thinkMs: 120 });
    expect(run.max).toBeGreaterThan(1.5 * run.baseline);
    const retried = run.load.latencies(run.startedAt).filter((latency) => latency > 1.5 * run.baseline);
    expect(retried.length).toBeLessThanOrEqual(8);
    expectWithinBound(run);
  });

  test('lying-replies is outvoted, though with f+1 liars the checker sees the lie', () => {
    expectWithinBound(attacked(FLAT, 'lying-replies'));
    const beyondF = new Simulation(FLAT).ready();
    const client = beyondF.client();
    beyondF.wait(client.add('n'));
    beyondF.attack('lying-replies', 'east-1,east-2,east-3');
    for (let call = 0; call < 3; call++) beyondF.wait(client.add('n'));
    beyondF.stopAttacks();
    expect(() => beyondF.settle()).toThrow(/not linearizable/);
  });

  test('replay runs no call twice', () => {
    const run = attacked(FLAT, 'replay', { clients: 8, thinkMs: 120, attackMs: 2200 });
    const adds = run.sim.history.calls.filter(
      ({ action }) => action.type === 'add' && action.key === 'load0/n1',
    );
    expect(run.sim.wait(run.sim.client().get('load0/n1')).value).toBe(String(adds.length));
    expectWithinBound(run);
  });

  test('flood gets its sender ignored, deposes nobody, and fills no queue', () => {
    const run = attacked(FLAT, 'flood', { attackMs: 1000 });
    expect([...new Set(run.sim.notices('muted').map(({ culprit }) => culprit))]).toEqual(run.attackers);
    expect(run.suspicions).toEqual([]);
    expect(Math.max(...Object.values(run.sim.referee.peakQueues))).toBeLessThan(500);
    expectWithinBound(run);
  });
});

describe('attacks on signing and links', () => {
  test('bad-shares is caught in every site', () => {
    const run = attacked(THREE_SITES, 'bad-shares', ACROSS_SITES);
    for (const id of run.attackers)
      expect(run.evidence).toEqual(some(RegExp(`^${id} sent a signature share`)));
    expectWithinBound(run);
  });

  test('bad-parts is caught by the receivers', () => {
    const run = attacked(THREE_SITES, 'bad-parts', ACROSS_SITES);
    for (const id of run.attackers) expect(run.evidence).toEqual(some(RegExp(`^${id} sent a part`)));
    expectWithinBound(run);
  });

  test('delay-parts costs nothing, since the prompt parts are enough', () => {
    const run = attacked(THREE_SITES, 'delay-parts', ACROSS_SITES);
    expect(run.p50).toBeLessThan(1.25 * run.baseline);
    expectWithinBound(run);
  });

  test('link-collusion hurts blink, unpunished, and not erasure', () => {
    const erasure = attacked(THREE_SITES, 'link-collusion', ACROSS_SITES);
    expect(erasure.p50).toBeLessThan(1.25 * erasure.baseline);
    expectWithinBound(erasure);
    const blink = attacked(sites([4, 4, 4], { link: 'blink' }), 'link-collusion', {
      ...ACROSS_SITES,
      attackMs: 2500,
    });
    expect(blink.p50).toBeGreaterThan(4 * blink.baseline);
    expect(blink.sim.notices('route').filter(({ at }) => at > blink.startedAt)).toEqual([]);
  });

  test('partition moves the lead to another site, and the cut site catches up afterwards', () => {
    const run = attacked(THREE_SITES, 'partition', { ...ACROSS_SITES, attackMs: 4000 });
    expect(run.newLeaders).toEqual(['central']);
    expect(run.p50).toBeLessThanOrEqual(run.bound.typicalMs);
    const { sim } = run;
    for (const id of run.attackers) sim.server(id).faulty = false;
    sim.settle();
    expect(sim.server('east-1').status().digest).toBe(sim.server('west-1').status().digest);
  });
});
