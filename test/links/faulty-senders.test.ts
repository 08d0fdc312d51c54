import { describe, expect, test } from 'vitest';
import { at } from '../../src/base/at.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { sites } from '../support/topologies.js';
import { Endpoints, topology } from './endpoints.js';

describe('faulty senders', () => {
  test.each([
    ['all bundles', 0],
    ['only large bundles', 32 * 1024],
  ])('BLink replaces a forwarder that drops %s', (_, fromBytes) => {
    const net = new Endpoints({ ...topology, link: 'blink' });
    net.isCut = (from, to, { pairs, parts }) =>
      from === 0 && pairs.get(to) === 0 && at(parts, 0).length > fromBytes;
    // Like Paxos, which sends a status with each retransmission.
    for (let step = 0; step < 400; step++) {
      if (step % 16 === 0) {
        at(net.endpoints, 0).send([1], { type: 'protocol', body: Buffer.from(`status ${step}`) }, 'timely');
        at(net.endpoints, 0).send([1], { type: 'protocol', body: Buffer.alloc(40_000, 'x') }, 'bulk');
      }
      net.step();
    }
    expect(net.cuts).toBeGreaterThan(0);
    expect(at(net.received, 1)).toContain('x'.repeat(32));
  });

  test.each(['hub', 'forwarder'])('a compromised %s gets nothing correct caught', (link) => {
    const sim = new Simulation(sites([4, 4, 4], { link })).ready();
    const east = at(sim.devices, 0);
    const central = at(sim.devices, 1);
    let forged = 0;
    sim.filter(({ from, to, message, bytes, timely }) => {
      if (from.id !== east.id || to.id !== central.id || message.type !== 'part') return undefined;
      const part = { ...message.part, data: Buffer.from('changed') };
      forged++;
      sim.clock.after(1, () => to.deliver(from.node, { ...message, part }, bytes, timely));
      return 'drop';
    });
    sim.wait(sim.client({ site: 'east' }).put('key', 'value'));
    sim.run(200);
    expect(forged).toBeGreaterThan(0);
    expect(sim.notices('caught').filter(({ culprit }) => culprit !== east.id)).toEqual([]);
  });
});
