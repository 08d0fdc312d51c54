// A whole cluster in virtual time, with the verbs that a scenario is written in. Everything follows
// from the topology and the seed, so a run replays exactly.
//
// A *name* is a server (`east-1`), a device (`east-hub`), a client, or a site, which stands for all in it.

import { at } from '../../base/at.js';
import { dealInMemory } from '../../deploy/dealer/keys.js';
import type { Notice, Retention } from '../../replica/contract.js';
import type { App } from '../../service/app.js';
import { parseTopology } from '../../topology/parse.js';
import { deviceKind, type Topology } from '../../topology/topology.js';
import type { AttackReport } from '../attack/compromised.js';
import { readScript, type Script } from '../attack/script.js';
import { resolveTargets } from '../attack/targets.js';
import { Clock } from '../clock.js';
import { History } from '../history.js';
import { Load, type LoadOptions } from '../load.js';
import type { SeenNotice } from '../measure/testbed.js';
import { Random } from '../random.js';
import { type ClientOptions, type Pending, SimClient } from './client.js';
import { Cores, type CostModel, NOMINAL_COSTS } from './cpu.js';
import { SimDevice } from './device.js';
import { modelledKeys } from './modelled-keys.js';
import { Network, type Place, type Rule, type Undo } from './network.js';
import type { SimProcess, World } from './process.js';
import { Referee, Violation } from './referee.js';
import { SimServer } from './server.js';
import { settle } from './settle.js';

export interface SimulationOptions {
  seed?: number;
  /** Safe primes, two a site. With them the keys are real; without, modelled. */
  primes?: readonly bigint[];
  costs?: CostModel;
  retention?: Retention;
  app?: App;
  /** No queue in a correct server's status may grow past this. */
  maxQueueLength?: number;
  /** A run that sends more messages than this is a storm, and fails rather than run for ever. */
  maxMessages?: number;
  /** False leaves every process down until `restart`. */
  start?: boolean;
}

export type Names = string | readonly string[];

/** Short runs reach checkpoints, trimming and state transfer. */
export const SHORT_RETENTION: Retention = { checkpointBlocks: 8, windowSlots: 4, chunkBytes: 512 };

const DEFAULT_MAX_QUEUE_LENGTH = 20_000;
const DEFAULT_LIMIT_MS = 60_000;
/** How often `runUntil` looks at its condition, at most. */
const POLL_MS = 0.5;

export class Simulation {
  readonly topology: Topology;
  readonly clock = new Clock();
  readonly random: Random;
  readonly network: Network;
  readonly history = new History();
  /** By node number, and then any twins. */
  readonly servers: SimServer[] = [];
  readonly devices: SimDevice[];
  readonly referee: Referee;
  readonly world: World;
  private readonly everyClient: SimClient[] = [];
  private readonly loads: Load[] = [];

  /** `topology` may be YAML text. */
  constructor(topology: Topology | string, options: SimulationOptions = {}) {
    const { seed = 1, costs = NOMINAL_COSTS, primes, retention, app } = options;
    const { clock } = this;
    this.topology = typeof topology === 'string' ? parseTopology(topology, 'simulated.yaml') : topology;
    this.random = new Random(seed);
    this.network = new Network(this.topology, clock, this.random.fork('network'), options.maxMessages);
    this.referee = new Referee(
      this.topology,
      clock,
      this.servers,
      options.maxQueueLength ?? DEFAULT_MAX_QUEUE_LENGTH,
    );
    this.world = {
      topology: this.topology,
      clock,
      network: this.network,
      random: this.random,
      keys: primes ? dealInMemory(this.topology, primes, String(seed)) : modelledKeys(this.topology, seed),
      costs,
      sharedCores: costs.cores === 'each' ? undefined : new Cores(clock, costs.cores),
      retention,
      app,
    };
    for (const info of this.topology.servers)
      this.servers.push(new SimServer(this.world, info, this.referee));
    this.devices = deviceKind(this.topology)
      ? this.topology.sites.map((site) => new SimDevice(this.world, site))
      : [];
    for (const process of this.processes()) this.network.attach(process);
    if (options.start ?? true) this.restart();
  }

  get now(): number {
    return this.clock.now;
  }

  get clients(): SimClient[] {
    return this.everyClient.filter((client) => !client.closed);
  }

  // Time

  run(durationMs: number): void {
    const end = this.now + durationMs;
    while (this.clock.step(end));
  }

  /** Returns how long it took. Throws, with every server's status, if it takes longer than the limit. */
  runUntil(
    condition: () => boolean,
    limitMs = DEFAULT_LIMIT_MS,
    describe = (): string => String(condition),
  ): number {
    const start = this.now;
    while (!condition()) {
      if (!this.clock.step(start + limitMs)) {
        throw new Violation(`Waited ${limitMs} ms in vain for ${describe()}\n${this.describe()}`);
      }
      this.run(POLL_MS);
    }
    return this.now - start;
  }

  /** Runs until a call ends, and returns its answer or throws its error. */
  wait<T>(call: Pending<T>, limitMs = DEFAULT_LIMIT_MS): T {
    this.runUntil(
      () => call.outcome !== undefined,
      limitMs,
      () => 'a call to end',
    );
    if (call.outcome instanceof Error) throw call.outcome;
    return call.outcome as T;
  }

  /** Runs until every running server is ready. */
  ready(limitMs = DEFAULT_LIMIT_MS): this {
    const isReady = (): boolean =>
      this.correctServers().every((each) => !each.running || each.status().ready);
    this.runUntil(isReady, limitMs, () => 'the servers to be ready');
    return this;
  }

  // Clients

  client(options: ClientOptions = {}): SimClient {
    const id = `client ${this.everyClient.length + 1}`;
    const client = new SimClient(this.world, id, options, this.history, this.servers);
    this.everyClient.push(client);
    return client;
  }

  /** Starts a workload, with its clients spread over the sites unless `site` is given. */
  load(options: LoadOptions & ClientOptions & { clients?: number } = {}): Load {
    const { sites } = this.topology;
    const callers = Array.from(
      { length: options.clients ?? sites.length },
      (_, index) => this.client({ site: at(sites, index % sites.length).name, ...options }).caller,
    );
    const prefix = `load${this.loads.length}/`;
    const load = new Load(callers, this.clock, this.random.fork(prefix), { prefix, ...options });
    this.loads.push(load);
    return load;
  }

  // Looking

  server(id: string): SimServer {
    const server = this.servers.find((each) => each.id === id);
    if (!server) throw new Error(`There is no server ${id}`);
    return server;
  }

  correctServers(): SimServer[] {
    return this.servers.filter((server) => !server.faulty);
  }

  /** The id of the server that leads a site, in the latest view that a correct, running one has reached. */
  leader(site = this.leaderSite()): string {
    const members = this.servers.filter((server) => server.site === site && server.id === server.info.id);
    const views = members.map((server) => (server.running && !server.faulty ? server.status().view : 0));
    return at(members, Math.max(...views) % members.length).id;
  }

  /** The name of the site that leads the wide area, likewise. */
  leaderSite(): string {
    const statuses = this.correctServers().flatMap((server) => (server.running ? [server.status()] : []));
    const latest = statuses.sort((left, right) => right.wideView - left.wideView)[0];
    return at(this.topology.sites, latest?.leaderSite ?? 0).name;
  }

  /** What correct servers have noticed, oldest first. */
  notices<K extends Notice['type']>(type: K): Extract<SeenNotice, { type: K }>[] {
    return this.referee.notices.filter(
      (notice): notice is Extract<SeenNotice, { type: K }> =>
        notice.type === type && !this.server(notice.server).faulty,
    );
  }

  /** One line for each server. */
  describe(): string {
    const line = (server: SimServer): string => {
      if (!server.running) return `${server.id}: down`;
      const { phase, incarnation, view, slot, wideView, executed, digest } = server.status();
      const marks = `${server.faulty ? ' (faulty)' : ''}${server.paused ? ' (paused)' : ''}`;
      const place = `view ${view}, slot ${slot}, wide view ${wideView}, executed ${executed}`;
      return `${server.id}${marks}: ${phase}, incarnation ${incarnation}, ${place}, ${digest.slice(0, 8)}`;
    };
    return this.servers.map(line).join('\n');
  }

  // Faults of processes. With no name, each acts on everything.

  crash(names?: Names): void {
    for (const process of this.processes(names)) process.crash();
  }

  restart(names?: Names): void {
    for (const process of this.processes(names)) process.restart();
  }

  /** Loses the disk, and starts again empty. */
  wipe(names: Names): void {
    for (const process of this.processes(names)) if (process instanceof SimServer) process.wipe();
    this.restart(names);
  }

  pause(names?: Names): void {
    for (const process of this.processes(names)) process.pause();
  }

  resume(names?: Names): void {
    for (const process of this.processes(names)) process.resume();
  }

  /** Starts a second copy of each server, from a copy of its disk. `east-1`'s is `east-1'`. Returns their ids. */
  twin(names: Names): string[] {
    const originals = this.processes(names).filter((process) => process instanceof SimServer);
    return originals.map((original) => {
      const twin = new SimServer(this.world, original.info, this.referee, `${original.id}'`);
      twin.disk = original.disk.clone();
      twin.faulty = true;
      original.faulty = true;
      this.servers.push(twin);
      this.network.attach(twin);
      twin.restart();
      return twin.id;
    });
  }

  // Faults of the network. Each returns what takes it back.

  /** Nothing passes from the first to the second; the other way still works. */
  cut(from: Names, to: Names): Undo {
    const [isSender, isReceiver] = [this.matcher(from), this.matcher(to)];
    return this.network.addCut((sender, receiver) => isSender(sender) && isReceiver(receiver));
  }

  /** Nothing passes between different groups. Whatever is in no group still reaches all of them. */
  partition(...groups: Names[]): Undo {
    const matchers = groups.map((group) => this.matcher(group));
    const groupOf = (place: Place): number => matchers.findIndex((matches) => matches(place));
    return this.network.addCut(
      (from, to) => groupOf(from) !== groupOf(to) && groupOf(from) >= 0 && groupOf(to) >= 0,
    );
  }

  /** Cuts a group off from the other servers and devices, or only what comes `in` or goes `out`. */
  isolate(names: Names, direction: 'both' | 'in' | 'out' = 'both'): Undo {
    const inside = this.matcher(names);
    return this.network.addCut((from, to) => {
      if (from instanceof SimClient || to instanceof SimClient || inside(from) === inside(to)) return false;
      return direction === 'both' || inside(direction === 'in' ? to : from);
    });
  }

  /** Decides the fate of each message between servers and devices. */
  filter(rule: Rule): Undo {
    return this.network.addRule(rule);
  }

  /** Loses, repeats and reorders messages at random. The first two are shares from 0 to 1. */
  disturb({ loss = 0, duplication = 0, reorderMs = 0 }): Undo {
    const random = this.random.fork(`disturbance at ${this.now}`);
    return this.filter(() => {
      if (random.chance(loss)) return 'drop';
      if (random.chance(duplication)) return 'duplicate';
      return reorderMs > 0 ? { delayMs: random.fraction() * reorderMs } : undefined;
    });
  }

  // Attacks

  /** Starts a script, an attack of the catalogue or a file, as `redoubt attack` does. Returns the servers' ids. */
  attack(scriptOrName: Script | string, on?: string): string[] {
    const script = typeof scriptOrName === 'string' ? readScript(scriptOrName) : scriptOrName;
    const statuses = this.servers.map((server) => (server.running ? server.status() : undefined));
    const nodes = resolveTargets(on ?? script.attack.target, this.topology, statuses);
    const servers = nodes.map((node) => at(this.servers, node));
    for (const server of servers) server.compromise().start(script, nodes);
    return servers.map(({ id }) => id);
  }

  /** Says what each did. A crash ends a server's attacks too, and loses their reports. */
  stopAttacks(): AttackReport[] {
    return this.servers.flatMap((server) => server.stopAttacks());
  }

  // The end

  /** Ends every fault of the network, the disks and the processes. Twins and attacks go on. */
  heal(): void {
    this.network.heal();
    for (const server of this.servers) server.mend();
    for (const process of this.processes()) {
      if (process.running) process.resume();
      else process.restart();
    }
  }

  /**
   * Stops the workloads and heals, then demands progress within `progressMs`, one state and a linearizable
   * history. Returns how long progress took.
   */
  settle(limitMs = DEFAULT_LIMIT_MS, progressMs = limitMs): number {
    for (const load of this.loads) load.stop();
    this.heal();
    return settle(this, limitMs, progressMs);
  }

  private processes(names?: Names): SimProcess[] {
    const all = [...this.servers, ...this.devices];
    return names === undefined ? all : all.filter(this.matcher(names));
  }

  private matcher(names: Names): (place: Place) => boolean {
    const wanted = new Set(typeof names === 'string' ? [names] : names);
    const places = [...this.processes(), ...this.everyClient];
    for (const name of wanted) {
      if (!places.some(({ id, site }) => id === name || site === name))
        throw new Error(`Nothing is named ${name}`);
    }
    return ({ id, site }) => wanted.has(id) || wanted.has(site);
  }
}
