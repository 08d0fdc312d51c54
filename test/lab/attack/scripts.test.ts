import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { compileScript, readScript } from '../../../src/lab/attack/script.js';
import { beyondTolerance, resolveTargets } from '../../../src/lab/attack/targets.js';
import { percentile } from '../../../src/lab/load.js';
import { Simulation } from '../../../src/lab/sim/simulation.js';
import { parseTopology } from '../../../src/topology/parse.js';
import { oneSite, sites } from '../../support/topologies.js';

const script = (body) =>
  compileScript({ fileName: 'mine.js', text: `export default {\nstart(server) {\n${body}\n} };` });

describe('a script', () => {
  test('from the manual runs as printed, and gets its leader replaced', () => {
    const [, text] = /```ts\n(.*?)```/s.exec(readFileSync('docs/attacks.md', 'utf8'));
    const sim = new Simulation(oneSite(4)).ready();
    const load = sim.load({ clients: 2, thinkMs: 30 });
    expect(sim.attack(compileScript({ fileName: 'slow-leader.ts', text }))).toEqual(['east-1']);
    sim.runUntil(() => sim.leader() === 'east-2', 3000);
    expect(percentile(load.latencies(), 1)).toBeGreaterThan(80);
    expect(sim.notices('suspected')[0].reason).toMatch(/typical turnaround/);
  });

  test.each([
    ['export default {', /Cannot load mine.ts: .*\(1:\d+\)/],
    ['export const start = 1', /mine.ts is not an attack/],
    ["import './other.js'", /may import only/],
  ])('that cannot load is named: %s', (text, message) => {
    expect(() => compileScript({ fileName: 'mine.ts', text })).toThrow(message);
  });

  test('that is neither listed nor a file is refused with the list', () => {
    expect(() => readScript('leader-dealy')).toThrow(/no attack "leader-dealy".*leader-delay/);
    expect(() => readScript('/nowhere/mine.ts')).toThrow(/nowhere\/mine.ts/);
  });

  test.each([
    ['throws', 'server.onSend(() => { throw new Error("oops"); });', /^oops \(mine.js, line 3\)/],
    ['throws in a timer', 'server.after(5, () => server.nothing());', /not a function \(mine.js, line 3\)/],
    ['is async', 'server.onSend(async () => { throw new Error("late"); });', /cannot be async/],
    [
      'makes a bad message',
      'server.onSend((p) => p.replace({ type: "pong", number: -1 }));',
      /cannot be sent.*line 3/,
    ],
    ['throws a bare object', 'server.onSend(() => { throw Object.create(null); });', /null prototype/],
    ['delays by nonsense', 'server.onSend((p) => p.delay(undefined));', /must be a number/],
    ['names an outsider', 'server.after(1, () => server.send(99, { type: "pong", number: 1 }));', /node 99/],
  ])('that %s is stopped, and its server goes on honestly', (_, body, message) => {
    const sim = new Simulation(oneSite(4)).ready();
    sim.attack(script(body), 'east-1');
    sim.crash('east-4');
    sim.wait(sim.client().put('k', 'v'));
    expect(sim.stopAttacks()).toEqual([
      { name: 'mine', server: 'east-1', acted: 0, error: expect.stringMatching(message) },
    ]);
  });

  test('cannot speak for a site that it holds only part of', () => {
    const sim = new Simulation(oneSite(4));
    expect(() => sim.attack(script('server.onSiteSend(() => {});'), 'east-1')).toThrow(/all of its servers/);
  });

  test('that spoils a replacement after making it sends the replacement', () => {
    const sim = new Simulation(oneSite(4)).ready();
    sim.attack(
      script('server.onSend((p) => { p.replace(p.message); p.message.type = "nonsense"; });'),
      'east-1',
    );
    sim.crash('east-4');
    expect(sim.wait(sim.client().add('n')).value).toBe('1');
    expect(sim.stopAttacks()[0].acted).toBeGreaterThan(0);
  });

  test('that changes a message in place harms only its own copy', () => {
    const sim = new Simulation(oneSite(4)).ready();
    sim.attack(
      script('server.onSend(({ message }) => { message.slot = -1; message.certified?.fill(-1); });'),
      'east-1',
    );
    sim.server('east-1').faulty = false;
    sim.crash('east-4');
    expect(sim.wait(sim.client().add('n')).value).toBe('1');
  });
});

describe('targets', () => {
  const topology = parseTopology(sites([4, 7, 4]), 'test.yaml');
  const statuses = topology.servers.map(({ site }) => ({ view: site === 1 ? 6 : 0, leaderSite: 1 }));
  const resolve = (targets) => resolveTargets(targets, topology, statuses);

  test.each([
    ['east-2, west-1', 'east-2 west-1'],
    ['west', 'west-1 west-2 west-3 west-4'],
    ['@leader', 'central-7'],
    ['@leader:west', 'west-1'],
    ['@f', 'east-1 central-1 central-7 west-1'],
    ['@followers:central', 'central-1 central-2'],
    ['@spread', 'east-1 central-2 central-3 west-3'],
  ])('%s is %s', (targets, ids) => {
    expect(
      resolve(targets)
        .map((node) => topology.servers[node].id)
        .join(' '),
    ).toBe(ids);
  });

  test.each(['', 'east-9', '@boss', '@leader:mars', 'example.org:80'])('%j is refused', (targets) => {
    expect(() => resolve(targets)).toThrow(/has no target/);
  });

  test('past f in a site, there is a warning', () => {
    expect(beyondTolerance(topology, resolve('@f'))).toBeUndefined();
    expect(beyondTolerance(topology, resolve('@f,east-3'))).toMatch(
      /of east are compromised.*no longer hold/,
    );
  });
});
