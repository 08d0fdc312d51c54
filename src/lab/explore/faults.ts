// The faults that a seed draws from. Crashes and network faults have no limit, since they must never
// harm safety. Lying and forgetting stay within what the cluster claims to tolerate.
import { at } from '../../base/at.js';
import { quorumOf } from '../../base/quorum.js';
import type { Site } from '../../topology/topology.js';
import { catalogueNames, mismatch, readScript, type Script } from '../attack/script.js';
import type { Random } from '../random.js';
import type { Undo } from '../sim/network.js';
import type { SimServer } from '../sim/server.js';
import type { Simulation } from '../sim/simulation.js';
import { mutation } from './mutation.js';

/** A fault that has begun. `end` is called after a while, unless the run ends first. */
export interface Started {
  description: string;
  end?: Undo;
}

/** Undefined if this fault is not possible, or not tolerated, just now. */
type Fault = () => Started | undefined;

let catalogue: Script[] | undefined;

export class Faults {
  /** Whether disks may be lost yet. */
  mayWipe = false;
  /** The incarnation that each wiped server had. */
  private readonly wiped = new Map<SimServer, number>();
  /** At most one site is ever compromised or wiped. */
  private lostSite: string | undefined;

  constructor(
    private readonly sim: Simulation,
    private readonly random: Random,
  ) {}

  /** Each seed uses its own mix, so that some runs are all of one kind. */
  repertoire(): Fault[] {
    const kinds: Fault[] = [
      () => this.crash(this.someNames()),
      () => this.crash([this.sim.leader(this.site().name)]),
      () => this.crashMidTurn(),
      () => this.pause(),
      () => this.troubleDisk(),
      () => this.partition(),
      () => this.isolate(),
      () => this.disturb(),
      () => this.wipeServer(),
      () => this.wipeSite(),
      () => this.twin(this.corruptServer()),
      () => this.twin(this.corruptSite()),
      () => this.attack(mutation, this.corruptServer()),
      () => this.catalogueAttack(),
      () => this.catalogueAttack(),
    ];
    return this.random.sample(kinds, this.random.integer(3, kinds.length));
  }

  private site(): Site {
    return this.random.pick(this.sim.topology.sites);
  }

  private members({ servers }: Site): SimServer[] {
    return servers.map((node) => at(this.sim.servers, node));
  }

  /** One process, a few, a site, or everything. */
  private someNames(): string[] {
    const { sim, random } = this;
    const ids = [...sim.servers, ...sim.devices].map(({ id }) => id);
    return random.pick([
      () => [random.pick(ids)],
      () => [random.pick(ids)],
      () => random.sample(ids, random.integer(2, ids.length - 1)),
      () => [random.chance(0.5) ? sim.leaderSite() : this.site().name],
      () => sim.topology.sites.map(({ name }) => name),
    ])();
  }

  private crash(names: string[]): Started {
    const { servers } = this.sim;
    this.sim.crash(names);
    // A killed process closes its connections, and a host that loses its power does not.
    const isKilled = this.random.chance(0.5);
    for (const { node } of servers.filter(({ running }) => isKilled && !running)) {
      for (const survivor of servers) survivor.lose(node);
    }
    return {
      description: `${isKilled ? 'kill' : 'crash'} ${names.join(' ')}`,
      end: () => this.sim.restart(names),
    };
  }

  private crashMidTurn(): Started {
    const { sim, random } = this;
    const point = random.pick(['before-commit', 'mid-send'] as const);
    const servers = random.sample(sim.servers, random.pick([1, 1, 2, sim.servers.length]));
    for (const server of servers) server.crashAt(point);
    const ids = servers.map(({ id }) => id);
    return { description: `crash ${point} ${ids.join(' ')}`, end: () => sim.restart(ids) };
  }

  private pause(): Started {
    const names = this.someNames();
    this.sim.pause(names);
    return { description: `pause ${names.join(' ')}`, end: () => this.sim.resume(names) };
  }

  private troubleDisk(): Started {
    const server = this.random.pick(this.sim.servers);
    const fails = this.random.chance(0.5);
    if (fails) server.diskFails = true;
    else server.syncMs = this.random.integer(10, 300);
    const description = `${fails ? 'failing' : `${server.syncMs} ms`} disk on ${server.id}`;
    return { description, end: () => server.mend() };
  }

  private partition(): Started {
    const { sim, random } = this;
    const bySite = sim.topology.sites.length > 1 && random.chance(0.6);
    const names = bySite ? sim.topology.sites.map(({ name }) => name) : sim.servers.map(({ id }) => id);
    const shuffled = random.sample(names, random.integer(2, names.length));
    const left = shuffled.splice(0, random.integer(1, shuffled.length - 1));
    const isOneWay = random.chance(0.3);
    const end = isOneWay ? sim.cut(left, shuffled) : sim.partition(left, shuffled);
    return { description: `cut ${left.join(' ')} ${isOneWay ? '->' : '<->'} ${shuffled.join(' ')}`, end };
  }

  private isolate(): Started {
    const { sim, random } = this;
    const name = random.pick([sim.leader(this.site().name), random.pick(sim.servers).id, sim.leaderSite()]);
    const direction = random.pick(['both', 'in', 'out'] as const);
    return { description: `isolate ${name} (${direction})`, end: sim.isolate(name, direction) };
  }

  private disturb(): Started {
    const { random } = this;
    const loss = random.pick([0, 0.02, 0.1, 0.3]);
    const duplication = random.pick([0, 0.1]);
    const reorderMs = random.pick([0, 5, 50, 300]);
    const description = `lose ${loss}, repeat ${duplication}, reorder by ${reorderMs} ms`;
    return { description, end: this.sim.disturb({ loss, duplication, reorderMs }) };
  }

  private countsAsFaulty(server: SimServer): boolean {
    const before = this.wiped.get(server);
    if (server.faulty || before === undefined) return server.faulty;
    const status = server.running ? server.status() : undefined;
    if (status?.ready && status.incarnation > before) this.wiped.delete(server);
    return this.wiped.has(server);
  }

  /** A server that may go wrong without taking its site past f: often the leader. */
  private expendable(): SimServer | undefined {
    const site = this.site();
    if (site.name === this.lostSite) return undefined;
    const members = this.members(site);
    const faulty = members.filter((server) => this.countsAsFaulty(server));
    if (faulty.length >= quorumOf(members.length).faulty)
      return faulty.length > 0 ? this.random.pick(faulty) : undefined;
    return this.random.chance(0.5) ? this.sim.server(this.sim.leader(site.name)) : this.random.pick(members);
  }

  wipeServer(): Started | undefined {
    const server = this.mayWipe ? this.expendable() : undefined;
    if (!server?.running || server.faulty) return undefined;
    this.wiped.set(server, Math.max(server.status().incarnation, this.wiped.get(server) ?? 0));
    this.sim.wipe(server.id);
    return { description: `wipe ${server.id}` };
  }

  /** A site with a faulty server is spared: that server could keep what the rest have lost. */
  private wipeSite(): Started | undefined {
    const { sim } = this;
    const site = this.site();
    const members = this.members(site);
    if (!this.mayWipe || this.lostSite || sim.topology.sites.length < 3) return undefined;
    if (members.some((server) => server.faulty)) return undefined;
    this.lostSite = site.name;
    for (const server of members) server.wipe();
    sim.crash(site.name);
    return { description: `wipe ${site.name}`, end: () => sim.restart(site.name) };
  }

  private corruptServer(): SimServer[] {
    const server = this.expendable();
    return server?.running ? [server] : [];
  }

  private corruptSite(): SimServer[] {
    const { topology } = this.sim;
    if (topology.wideArea !== 'prime' || topology.sites.length === 1) return [];
    const name = this.random.chance(0.6) ? this.sim.leaderSite() : this.site().name;
    const members = this.sim.servers.filter((server) => server.site === name && server.id === server.info.id);
    if ((this.lostSite ?? name) !== name || !members.every((server) => server.running)) return [];
    this.lostSite = name;
    return members;
  }

  /** The copies never hear each other, and for a while each has its own part of the cluster. */
  private twin(servers: SimServer[]): Started | undefined {
    const { sim, random } = this;
    const ids = servers.map(({ id }) => id);
    if (ids.length === 0 || sim.servers.some(({ id }) => ids.some((each) => id === `${each}'`)))
      return undefined;
    const rest = sim.servers.filter((server) => !ids.includes(server.info.id));
    const audience = ids.length > 1 ? [...new Set(rest.map(({ site }) => site))] : rest.map(({ id }) => id);
    const twins = sim.twin(ids);
    sim.partition(ids, twins);
    const ofTwins = random.sample(audience, random.integer(1, audience.length - 1));
    const ofOriginals = audience.filter((name) => !ofTwins.includes(name) || random.chance(0.2));
    const except = (names: string[]): string[] => audience.filter((name) => !names.includes(name));
    const undos = [sim.partition(twins, except(ofTwins)), sim.partition(ids, except(ofOriginals))];
    const end = (): void => {
      for (const undo of undos) undo();
    };
    return { description: `twin ${ids.join(' ')}; the twin reaches ${ofTwins.join(' ')}`, end };
  }

  private catalogueAttack(): Started | undefined {
    catalogue ??= catalogueNames().map(readScript);
    const script = this.random.pick(catalogue.filter((each) => !mismatch(each, this.sim.topology)));
    return this.attack(script, script.attack.target === '@site' ? this.corruptSite() : this.corruptServer());
  }

  private attack(script: Script, servers: SimServer[]): Started | undefined {
    if (servers.length === 0) return undefined;
    const ids = servers.map(({ id }) => id);
    this.sim.attack(script, ids.join());
    return { description: `${script.name} on ${ids.join(' ')}` };
  }
}
