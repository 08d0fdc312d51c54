import { describe, expect, test } from 'vitest';
import { compileScript } from '../../../src/lab/attack/script.js';
import { NOMINAL_COSTS } from '../../../src/lab/sim/cpu.js';
import { DEFAULT_MONITORING } from '../../../src/topology/topology.js';
import { attacked, some } from '../../support/attacked.js';
import { oneSite } from '../../support/topologies.js';

const DELAY_MS = 10;

/** Slow enough to fail the typical limit, and quick enough to pass the worst. */
const slow = compileScript({
  fileName: 'slow.js',
  text: `export default { start(server) {
    server.onSend((packet) => {
      if (packet.message.type === 'proposal' && packet.message.signer === server.seat) packet.delay(100);
    });
  } };`,
});

/** Thesis 4.5: 6L + 2KL + the leader's allowance + two more aggregation delays, from the network alone. */
function thesisBoundMs(allowanceMs) {
  const { turnMs, syncMs } = NOMINAL_COSTS;
  const latencyMs = DELAY_MS + 0.1 + turnMs + syncMs;
  const aggregationMs = latencyMs;
  return 6 * latencyMs + 2 * DEFAULT_MONITORING.variability * latencyMs + 3 * aggregationMs + allowanceMs;
}

describe.each([
  [1, 4],
  [2, 7],
])('with f = %i', (faulty, size) => {
  const topology = oneSite(size, { emulate: { lan: { delay: `${DELAY_MS}ms` } } });
  const options = { on: '@f', clients: 3, thinkMs: 40, attackMs: 1200 * faulty + 400 };

  test.each([
    ['silent', 'leader-stall', /worst turnaround/],
    ['slow', slow, /typical turnaround/],
    ['equivocating', 'equivocate', /two proposals/],
  ])('each %s leader is replaced, until a correct one leads', (_, script, reason) => {
    const run = attacked(topology, script, options);
    expect(run.suspicions).toEqual(some(reason));
    expect(run.sim.leader()).toBe(`east-${faulty + 1}`);
    expect(run.p50).toBeLessThan(1.3 * run.baseline);
  });

  test("a leader that stays just under the threshold keeps latency within the thesis's bound", () => {
    const run = attacked(topology, 'leader-delay', { ...options, attackMs: 2500 });
    expect(run.newLeaders).toEqual([]);
    const { typicalMs, acceptableTypicalMs } = run.sim.server(`east-${size}`).status().turnaround;
    expect(typicalMs).toBeGreaterThan(0.8 * acceptableTypicalMs);
    expect(run.p50).toBeLessThanOrEqual(thesisBoundMs(DEFAULT_MONITORING.slackMs));
    expect(run.max).toBeLessThanOrEqual(thesisBoundMs(DEFAULT_MONITORING.stallMs));
  });
});
