import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readScript } from '../../../src/lab/attack/script.js';
import { Clock } from '../../../src/lab/clock.js';
import { Load } from '../../../src/lab/load.js';
import { measure } from '../../../src/lab/measure/measure.js';
import { CALL_TIMEOUT_MS, phaseOf } from '../../../src/lab/measure/phases.js';
import { simulatedTestbed } from '../../../src/lab/measure/simulated-testbed.js';
import { rows } from '../../../src/lab/measure/summary.js';
import { Random } from '../../../src/lab/random.js';
import { TYPICAL_COSTS } from '../../../src/lab/sim/cpu.js';
import { parseTopology } from '../../../src/topology/parse.js';
import { redoubt } from '../../support/cluster.js';
import { scratchFolder } from '../../support/scratch.js';
import { oneSite } from '../../support/topologies.js';

const FLAT = oneSite(4, { emulate: { lan: { delay: '10ms' } } });

describe('figures', () => {
  test('count failed and unanswered calls, as no faster than a timeout', () => {
    const samples = [
      { startedAt: 0, endedAt: 5, failed: false },
      { startedAt: 10, endedAt: 11, failed: true },
      { startedAt: 20, endedAt: undefined, failed: false },
    ];
    const phase = phaseOf(samples, [], [{ from: 0, to: 1000 }]);
    expect(phase).toMatchObject({ calls: 3, failed: 2, opsPerSecond: 1, p50: CALL_TIMEOUT_MS });
  });

  test('at a fixed rate, count from when a call was due, even if the generator was late', () => {
    const clock = new Clock();
    const lateTimers = {
      get now() {
        return clock.now;
      },
      after: (delayMs, action) => clock.after(delayMs + 90, action),
    };
    const load = new Load([(_, done) => clock.after(1, () => done({}))], lateTimers, new Random(1), {
      rate: 100,
    });
    while (clock.step(150));
    expect(load.latencies()).toEqual([1, 1, 11, 21, 31, 41, 51, 61, 71, 81, 91]);
  });
});

describe('measure', () => {
  test('compares attacks in turn, each with its own baseline', async () => {
    const testbed = simulatedTestbed(parseTopology(FLAT, 'flat.yaml'), TYPICAL_COSTS);
    const scripts = ['equivocate', 'leader-delay'].map(readScript);
    const plan = { clients: 2, valueBytes: 200, phaseMs: 1000, scripts, inTurn: true };
    const { measurement } = await measure(testbed, plan, () => {});
    const [equivocate, delay] = measurement.attacks;
    expect(measurement.consistent).toBe(true);
    expect(equivocate).toMatchObject({
      on: ['east-1'],
      attack: { viewChanges: 1 },
      caught: [{ culprit: 'east-1' }],
    });
    expect(delay).toMatchObject({ on: ['east-2'], attack: { viewChanges: 0 }, caught: [] });
    expect(delay.ratios.p50).toBeGreaterThan(1.2);
    expect(rows(measurement).map(([name]) => name)).toEqual([
      'attack',
      '(baseline)',
      'equivocate',
      'leader-delay',
    ]);
  });

  test('prints JSON and writes a page, in which a name stays text', async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'flat.yaml'), FLAT);
    writeFileSync(join(cwd, '<img src=x>.ts'), readFileSync('attacks/leader-stall.ts'));
    const flags = ['--sim', '--json', '--seconds', '1', '--clients', '2', '--report', 'report.html'];
    const { status, stdout } = await redoubt(
      ['measure', 'flat.yaml', '--attack', '<img src=x>.ts', ...flags],
      { cwd },
    );
    expect(status).toBe(0);
    const result = JSON.parse(stdout);
    expect(result).toMatchObject({
      simulated: true,
      consistent: true,
      phases: { attack: { viewChanges: 1 } },
    });
    expect(Object.keys(result.phases)).toEqual(['baseline', 'attack', 'recovery']);
    expect(result.phases.attack.max).toBeGreaterThan(2 * result.phases.baseline.max);
    const page = readFileSync(join(cwd, 'report.html'), 'utf8');
    expect(page).toContain('SIMULATED');
    expect(page).not.toContain('<img');
  });

  test.each([
    [['--attack', 'nonsense'], /no attack "nonsense"/],
    [['--attack', 'site-delay'], /needs a cluster with "wideArea: prime"/],
    [['--attack', 'crash', '--on', 'mars'], /no target "mars"/],
    [['--report', 'notes.txt'], /is not a report/],
    [['--report', 'missing/report.html'], /Cannot write/],
    [['--seconds', '0'], /whole number/],
  ])('refuses %j before it starts anything', async (flags, message) => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'notes.txt'), 'mine');
    const { status, stderr } = await redoubt(['measure', ...flags], { cwd });
    expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
    expect(readFileSync(join(cwd, 'notes.txt'), 'utf8')).toBe('mine');
    expect(existsSync(join(cwd, 'keys'))).toBe(false);
  });
});
