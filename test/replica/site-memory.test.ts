import { afterEach, describe, expect, test, vi } from 'vitest';
import { plain } from '../../src/codec/plain.js';
import { decode, encode } from '../../src/codec/schema.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import {
  LogicalMachine,
  type MachineOptions,
  type MachineState,
} from '../../src/replica/machine/logical-machine.js';
import { Overlay } from '../../src/store/overlay.js';
import { END, type Store } from '../../src/store/store.js';
import { sites } from '../support/topologies.js';

afterEach(() => vi.restoreAllMocks());

/** Runs one site's every block a second time, on a machine restored from a checkpoint just before it. */
function shadowEveryBlock(site: number): { blocks: number } {
  const codec = plain<MachineState>();
  const { execute } = LogicalMachine.prototype;
  const seen = { blocks: 0 };
  let last = -1;
  const contents = (store: Store) => encode(plain(), [...store.range('', END)]);
  vi.spyOn(LogicalMachine.prototype, 'execute').mockImplementation(function (this: LogicalMachine, block) {
    const { options, store } = this as unknown as { options: MachineOptions; store: Store };
    if (options.site !== site || block.slot <= last) return execute.call(this, block);
    last = block.slot;
    const copy = new Overlay(store);
    const quiet = { ...options, answer() {}, seal() {}, notify() {} };
    const restored = new LogicalMachine(quiet, copy, decode(codec, encode(codec, this.state)));
    execute.call(restored, block);
    const restoredContents = contents(copy);
    execute.call(this, block);
    if (!encode(codec, restored.state).equals(encode(codec, this.state)))
      expect(restored.state).toEqual(this.state);
    expect(restoredContents.equals(contents(store)), `the store after block ${block.slot}`).toBe(true);
    seen.blocks++;
  });
  return seen;
}

describe('a site', () => {
  test.each([
    ['paxos', [4, 4, 4]],
    ['prime', [4, 4, 4, 4]],
  ])('under %s, restored before any block, does what it would have done', (wideArea, sizes) => {
    const seen = shadowEveryBlock(2);
    const retention = { checkpointBlocks: 1, windowSlots: 2, chunkBytes: 4096 };
    const sim = new Simulation(sites(sizes, { wideArea }), { retention }).ready();
    sim.load({ clients: 1, site: 'central', thinkMs: 100 });
    sim.run(300);
    const heal = sim.isolate('west');
    sim.run(5000);
    heal();
    sim.settle();
    expect(sim.notices('transfer').some(({ level }) => level === 'wide')).toBe(true);
    expect(seen.blocks).toBeGreaterThan(50);
  });

  test('that lost its disks does not vote on the word of a site that never saw it vote', () => {
    const sim = new Simulation(sites([4, 4, 4]));
    let dropped = 0;
    const reachCentral = sim.filter(({ to, message }) => {
      if (to.site !== 'central' || message.type !== 'part' || message.part.number === 0) return undefined;
      dropped++;
      return 'drop';
    });
    sim.wait(sim.client({ site: 'west' }).put('key', 'acknowledged'));
    expect(dropped).toBeGreaterThan(0);

    sim.isolate('west');
    sim.crash('east');
    sim.run(100);
    reachCentral();
    sim.wipe('east');
    const client = sim.client({ site: 'central' });
    sim.partition(client.id, 'west');
    const read = client.get('key');
    sim.run(5000);
    // Only west knows the write, so the read must wait for it.
    expect(read.outcome).toBeUndefined();
    expect(sim.server('east-1').status().phase).toBe('rejoining');
  });
});
