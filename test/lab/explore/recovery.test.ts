import { describe, expect, test } from 'vitest';
import { PROGRESS_MS, recover } from '../../../src/lab/explore/recovery.js';
import { Scene } from '../../../src/lab/explore/scene.js';
import { Random } from '../../../src/lab/random.js';
import { Simulation } from '../../../src/lab/sim/simulation.js';
import { oneSite } from '../../support/topologies.js';

function running() {
  const sim = new Simulation(oneSite(4)).ready();
  sim.wait(sim.client().put('colour', 'green'));
  sim.run(2500);
  return { sim, scene: new Scene(sim, new Random(1)) };
}

/** Stops the whole site just after the healing. */
function stallFor(sim, ms) {
  sim.clock.after(0, () => sim.pause());
  sim.clock.after(ms, () => sim.resume());
}

describe('the checks after healing', () => {
  test('say how long progress took', () => {
    const { sim, scene } = running();
    stallFor(sim, 1000);
    expect(recover(scene)).toBeGreaterThan(1000);
  });

  test('refuse progress that comes late', () => {
    const { sim, scene } = running();
    stallFor(sim, PROGRESS_MS.oneSite + 1);
    expect(() => recover(scene)).toThrow(`Waited ${PROGRESS_MS.oneSite} ms in vain`);
  });

  test('refuse correct leaders that keep falling', () => {
    const { sim, scene } = running();
    scene.needsLongWatch = true;
    const topple = () => {
      const leader = sim.server(sim.leader());
      leader.pause();
      for (const server of sim.servers) server.lose(leader.node);
      sim.clock.after(100, () => leader.resume());
      sim.clock.after(200, topple);
    };
    sim.clock.after(0, topple);
    expect(() => recover(scene)).toThrow('Correct leaders kept falling');
  });

  test('notice an acknowledged write that is gone', () => {
    const { sim, scene } = running();
    const { history } = sim;
    history.finish(history.begin({ type: 'put', key: 'never stored', value: 'x' }), {});
    expect(() => recover(scene)).toThrow('An acknowledged write to never stored was lost');
  });
});
