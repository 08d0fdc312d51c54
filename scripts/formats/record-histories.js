// Records the blocks that sites order in simulated runs with faults, and what the release's logical machine
// does with each. See test/fixtures/README.md.
import assert from 'node:assert/strict';
import { writePacked } from '../../test/compat/packed.js';
import { LEDGER, replay } from '../../test/compat/replay.js';
import { fromRelease, newFixture } from './release.js';
import { SCENARIOS, topologyOf } from './scenarios.js';
import { serviceBlocks } from './service-history.js';

const code = await fromRelease(
  'codec/plain',
  'codec/schema',
  'lab/sim/simulation',
  'replica/logical-machine',
  'topology/parse',
);
const { LogicalMachine, Simulation, encode, plain } = code;
const retention = { checkpointBlocks: 2, windowSlots: 2, chunkBytes: 2048 };

/** A run, with the verbs that need to know what is recorded. */
class Recording {
  /** For each site, the logs that it has had: a wipe begins another. */
  #logs;
  #additions = new Map();

  constructor(topology) {
    this.sim = new Simulation(topology, { retention, app: LEDGER });
    this.#logs = new Map(this.sim.topology.sites.map(({ name }) => [name, [{ blocks: [] }]]));
  }

  wipe(site) {
    this.sim.wipe(site);
    this.#logs.get(site).push({ blocks: [] });
  }

  /** For a while, the site also tells every other what `speak` returns. */
  misbehave(site, speak, durationMs) {
    for (const server of this.sim.servers) if (server.site === site) server.faulty = true;
    const addition = { speak, from: this.#logs.get(site).at(-1).blocks.length, to: Number.POSITIVE_INFINITY };
    this.#additions.set(site, [...(this.#additions.get(site) ?? []), addition]);
    this.sim.run(durationMs);
    addition.to = this.#logs.get(site).at(-1).blocks.length;
  }

  execute(machine, block, execute) {
    const { topology, site } = machine.options;
    const { name } = topology.sites[site];
    const others = [...topology.sites.keys()].filter((index) => index !== site);
    for (const { speak, from, to } of this.#additions.get(name) ?? []) {
      if (block.slot <= from || block.slot > to || machine.post.waiting > 0) continue;
      for (const letter of speak(machine.state.wide, block.slot)) machine.post.send(others, letter, 'timely');
    }
    execute.call(machine, block);
    const log = this.#logs.get(name).at(-1);
    if (block.slot <= log.blocks.length) return;
    log.blocks.push(block);
    log.lastState = encode(plain(), machine.state);
  }

  logsOf(site) {
    return this.#logs.get(site);
  }
}

function record({ topology, run }) {
  const { execute } = LogicalMachine.prototype;
  const recording = new Recording(topology);
  LogicalMachine.prototype.execute = function (block) {
    recording.execute(this, block, execute);
  };
  run(recording.sim.ready(), recording);
  LogicalMachine.prototype.execute = execute;
  return recording;
}

function withMarks(history, lastState) {
  const steps = [...replay(code, history)];
  if (lastState) assert.ok(lastState.equals(steps.at(-1).state), 'The replay must end as the site did');
  console.error(`${history.name}: ${steps.length} blocks`);
  return { ...history, marks: steps.map(({ mark }) => mark) };
}

const path = newFixture('histories.bin');
const byHand = { name: 'the service at its bounds', topology: topologyOf(1), site: 0, retention };
const histories = [withMarks({ ...byHand, clusterId: 'c'.repeat(32), blocks: serviceBlocks() })];
for (const scenario of SCENARIOS) {
  const { topology, kept } = scenario;
  const recording = record(scenario);
  const { clusterId } = recording.sim.world.keys.publicKeys();
  for (const siteName of kept) {
    const site = recording.sim.topology.sites.findIndex(({ name }) => name === siteName);
    for (const [wipes, { blocks, lastState }] of recording.logsOf(siteName).entries()) {
      const name = `${scenario.name}, at ${siteName}${wipes > 0 ? ' after its wipe' : ''}`;
      histories.push(withMarks({ name, topology, site, retention, clusterId, blocks }, lastState));
    }
  }
}
writePacked(path, histories);
