import { describe, expect, test } from 'vitest';
import { attacked, expectWithinBound, some } from '../support/attacked.js';
import { sites } from '../support/topologies.js';

const emulate = { wan: { delay: '50ms' }, lan: { delay: '3ms' } };
const fourSites = (link) => sites([4, 4, 4, 4], { wideArea: 'prime', link, emulate });
const OPTIONS = { thinkMs: 50, baselineMs: 2500, attackMs: 5000 };

describe('a site whose every share the attacker holds', () => {
  test('site-delay slows the cluster, but only within the bound', () => {
    const run = attacked(fourSites('erasure'), 'site-delay', OPTIONS);
    expect(run.newLeaders).toEqual([]);
    expect(run.p50).toBeGreaterThan(1.1 * run.baseline);
    expectWithinBound(run);
  });

  test.each(['erasure', 'hub', 'forwarder', 'blink'])(
    'site-equivocate over %s is proved, and loses the lead',
    (link) => {
      const run = attacked(fourSites(link), 'site-equivocate', OPTIONS);
      expect(run.evidence).toEqual(some(/^east signed two proposals/));
      expect(run.newLeaders).toEqual(['central']);
      // The bound starts when a correct site has the call. East's own client, the first, must retry to reach one.
      const settledAt = Math.max(...run.sim.notices('view').map(({ at }) => at));
      const elsewhere = run.load.samples.filter(
        ({ caller, startedAt }) => caller > 0 && startedAt >= settledAt,
      );
      expect(elsewhere.length).toBeGreaterThan(3);
      expectWithinBound({
        ...run,
        max: Math.max(...elsewhere.map(({ startedAt, endedAt }) => endedAt - startedAt)),
      });
      expect(run.max).toBeLessThan(1.5 * run.bound.worstMs);
    },
  );
});
