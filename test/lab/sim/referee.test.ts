// Each check of the simulator can fail: here a server that is taken for correct breaks each in turn.
import { describe, expect, test } from 'vitest';
import { Simulation } from '../../../src/lab/sim/simulation.js';
import { oneSite } from '../../support/topologies.js';

function busyCluster(options = {}) {
  const sim = new Simulation(oneSite(4), options).ready();
  sim.load({ clients: 4, thinkMs: 20 });
  sim.run(100);
  return sim;
}

function misreport(server, change) {
  const { replica } = server;
  const status = replica.status.bind(replica);
  replica.status = () => change(status());
}

describe('the referee notices', () => {
  test('two digests at one position', () => {
    const sim = busyCluster();
    misreport(sim.server('east-2'), (status) => ({ ...status, digest: 'other' }));
    expect(() => sim.run(200)).toThrow(/hold different digests/);
  });

  test('two states after one block', () => {
    const sim = busyCluster();
    misreport(sim.server('east-2'), (status) => ({ ...status, wideView: 1 }));
    expect(() => sim.run(200)).toThrow(/differ after block/);
  });

  test('a queue past its limit', () => {
    expect(() => busyCluster({ maxQueueLength: 2 })).toThrow(/queue of east-\d holds/);
  });

  test('a correct server that is caught', () => {
    const sim = busyCluster();
    sim.filter(({ from }) => (from.id === 'east-1' ? { delayMs: 1 } : undefined));
    sim.attack('bad-reconciliation', 'east-2');
    sim.server('east-2').faulty = false;
    expect(() => sim.run(2000)).toThrow(/caught east-2, which is correct/);
  });

  test('a server that forgets, over a restart, what it signed', () => {
    const sim = busyCluster();
    const server = sim.server('east-2');
    const older = server.disk.clone();
    sim.run(100);
    server.disk = older;
    server.restart();
    expect(() => sim.run(500)).toThrow(/east-2 contradicted its own/);
  });

  test('a cluster that stays stuck after healing', () => {
    const sim = busyCluster();
    sim.attack('crash', 'east-1,east-2');
    expect(() => sim.settle(2000)).toThrow(/in vain for an answer/);
  });
});
