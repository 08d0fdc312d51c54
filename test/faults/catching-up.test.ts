import { describe, expect, test } from 'vitest';
import { sha256 } from '../../src/crypto/hash.js';
import { END } from '../../src/store/store.js';
import {
  completeMore,
  FLAT,
  finishedTransfers,
  kindOf,
  PAXOS,
  PRIME,
  record,
  tamper,
  underLoad,
} from '../support/simulated.js';
import { oneSite } from '../support/topologies.js';

const MANY_KEYS = { mix: 'writes', valueBytes: 100, thinkMs: 10 };

function leaveBehind(id: string, topology = FLAT) {
  const { sim, load } = underLoad(topology, MANY_KEYS);
  sim.crash(id);
  completeMore(sim, load, 150);
  return { sim, load };
}

function runUntilSent(sim, kind: string, count: number): void {
  const sent = record(sim, ({ message }) => kindOf(message) === kind);
  sim.runUntil(() => sent.length >= count);
}

describe('state transfer', () => {
  test('a server paused across many checkpoints catches up while the load goes on', () => {
    const { sim, load } = underLoad(FLAT, MANY_KEYS);
    const reconnect = sim.isolate('east-3');
    sim.pause('east-3');
    completeMore(sim, load, 200);
    reconnect();
    sim.resume('east-3');
    const slotOf = (id) => sim.server(id).status().slot;
    sim.runUntil(() => slotOf('east-3') >= slotOf('east-2'), 10_000);
    expect(finishedTransfers(sim)).toEqual(['east-3']);
    sim.settle();
  });

  test.each([
    ['Paxos', PAXOS, 100],
    ['wide-area Prime', PRIME, 70],
  ])('a site away across many checkpoints catches up while the load goes on: %s', (_, topology, calls) => {
    const { sim, load } = underLoad(topology, { site: 'east', clients: 2, thinkMs: 150 });
    sim.crash('west');
    completeMore(sim, load, calls, 60_000);
    sim.restart('west');
    for (let second = 0; second < 30 && finishedTransfers(sim, 'wide').length < 4; second++) sim.run(1000);
    expect(finishedTransfers(sim, 'wide')).toHaveLength(4);
    sim.settle();
  });

  test.each([4, 7])(
    'it finishes with f others silent, though the site of %i is stalled without it',
    (size) => {
      const { sim, load } = leaveBehind('east-2', oneSite(size));
      sim.crash(size === 4 ? ['east-1'] : ['east-1', 'east-5']);
      sim.run(500);
      sim.restart('east-2');
      completeMore(sim, load, 20);
      expect(finishedTransfers(sim)).toEqual(['east-2']);
      sim.settle();
    },
  );

  test.each([
    ['a source', 'east-2'],
    ['the leader', 'east-1'],
  ])('%s dies during a transfer', (_, victim) => {
    const { sim, load } = leaveBehind('east-4');
    sim.restart('east-4');
    runUntilSent(sim, 'chunk', 10);
    sim.crash(victim);
    sim.runUntil(() => finishedTransfers(sim).length > 0);
    completeMore(sim, load, 20);
    sim.settle();
  });

  test('a transfer resumes where it was when either end restarts', () => {
    const { sim } = leaveBehind('east-4');
    sim.restart('east-4');
    runUntilSent(sim, 'chunk', 20);
    sim.crash();
    const freshStarts = record(
      sim,
      ({ message }) => kindOf(message) === 'pin' || message.message?.from === '',
    );
    sim.restart();
    sim.runUntil(() => finishedTransfers(sim).length > 0);
    expect(freshStarts).toEqual([]);
    sim.settle();
  });

  test.each([0, 30])(
    'a source that lies about its state, position and view costs time only (%i ms late)',
    (delayMs) => {
      const { sim } = leaveBehind('east-4');
      const lies = new Set();
      tamper(sim, 'east-2', (send) => {
        const inner = send.message.message;
        const told = (changes) => {
          expect(Object.keys(inner)).toEqual(expect.arrayContaining(Object.keys(changes)));
          lies.add(inner.type);
          return [{ ...send, message: { ...send.message, message: { ...inner, ...changes } } }];
        };
        if (inner?.type === 'status') return told({ view: 2 ** 40, executed: 2 ** 40, logStart: 2 ** 39 });
        // It claims a pin that it does not hold, until it has one from which to serve false chunks.
        if (inner?.type === 'offer')
          return told({ position: inner.position + 1000, pinned: inner.pinned || inner.position + 1000 });
        if (inner?.type !== 'chunk' || !inner.data) return undefined;
        const data = Buffer.from(inner.data.toString('latin1').replace(/[.\0]/g, '!'), 'latin1');
        return told({ data, digest: sha256(data) });
      });
      sim.filter(({ from }) => (from.id === 'east-2' ? { delayMs } : undefined));
      sim.restart('east-4');
      sim.runUntil(() => finishedTransfers(sim).length > 0);
      expect(lies).toEqual(new Set(['status', 'offer', 'chunk']));
      sim.settle();
    },
  );
});

describe('bounded resources', () => {
  test.each([
    ['a server', FLAT, 'east-4', 300],
    ['a site', PAXOS, 'west', 60],
  ])('logs stay flat under load while %s is away', (_, topology, away, calls) => {
    const { sim, load } = underLoad(topology, { site: 'east', thinkMs: 0, clients: 2 });
    sim.crash(away);
    // The service's own log of events is far from its bound in so short a run, so count the rest.
    const records = () =>
      [...sim.server('east-1').disk.range('', END)].length - sim.server('east-1').status().executed;
    completeMore(sim, load, calls);
    const early = records();
    completeMore(sim, load, 2 * calls);
    expect(records()).toBeLessThan(early + 30);
    expect(sim.referee.peakQueues.logSlots).toBeLessThan(60);
  });

  test('an idle cluster goes nearly quiet', () => {
    const { sim } = underLoad(PAXOS);
    sim.settle();
    sim.run(5000);
    const before = sim.server('east-1').status().slot;
    sim.run(20_000);
    expect((sim.server('east-1').status().slot - before) / 20).toBeLessThan(2.5);
  });
});
