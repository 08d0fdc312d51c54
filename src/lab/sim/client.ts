// A client in the simulator: the production client core, on connections that behave as TCP does. They
// keep order and lose nothing, but break when the server dies or the path is cut.

import { at } from '../../base/at.js';
import { ClientCore, type Completion, type Success } from '../../client/core.js';
import { RedoubtError } from '../../client/errors.js';
import type { WatchUpdate } from '../../client/watches.js';
import { encode } from '../../codec/schema.js';
import { type Call, type Operation, toStoreKey } from '../../service/calls.js';
import { type ClientMessage, clientMessage, type ServerMessage } from '../../service/client-protocol.js';
import { Alarm } from '../clock.js';
import type { Action, Answer, Caller, History } from '../history.js';
import type { Place } from './network.js';
import type { World } from './process.js';
import type { SimServer } from './server.js';

export interface ClientOptions {
  /** By default, the first. */
  site?: string;
  /** A name among the topology's clients; by default, the first that may write. */
  identity?: string;
  timeoutMs?: number;
  trustOwnSite?: boolean;
}

/** A call under way, for `Simulation.wait`. */
export interface Pending<T> {
  outcome?: T | Error;
}

interface Connection {
  server: SimServer;
  number: number;
}

const REDIAL_MS = 200;
const DEFAULT_TIMEOUT_MS = 10_000;

function operationOf(action: Action): Operation {
  const key = toStoreKey(action.key);
  if (action.type === 'put') return { type: 'put', key, value: Buffer.from(action.value) };
  if (action.type === 'add') return { type: 'add', key, amount: String(action.amount) };
  return { type: action.type, key };
}

function answerOf({ result, revision }: Success): Answer {
  if (result.type === 'entry')
    return { value: result.entry?.value.toString(), revision: result.entry?.revision };
  return { value: result.type === 'total' ? result.total : undefined, revision };
}

export class SimClient implements Place {
  readonly site: string;
  readonly core: ClientCore;
  readonly watchUpdates: WatchUpdate[] = [];
  /** Makes a call that the simulation's checks will judge. */
  readonly caller: Caller;
  private readonly siteIndex: number;
  private readonly identity: number;
  private readonly alarm: Alarm;
  private readonly callbacks = new Map<number, (completion: Completion) => void>();
  private readonly connections = new Map<number, Connection>();
  private readonly dialling = new Set<number>();
  private sites: readonly number[] = [];
  private isTurnDue = false;
  closed = false;

  constructor(
    private readonly world: World,
    readonly id: string,
    options: ClientOptions,
    history: History,
    private readonly servers: readonly SimServer[],
  ) {
    const { topology, keys, random, clock } = world;
    this.site = options.site ?? at(topology.sites, 0).name;
    this.siteIndex = topology.sites.findIndex(({ name }) => name === this.site);
    this.identity = topology.clients.findIndex(({ name, access }) =>
      options.identity ? name === options.identity : access === 'read-write',
    );
    if (this.siteIndex < 0) throw new Error(`There is no site ${this.site}`);
    if (this.identity < 0) throw new Error(`There is no client ${options.identity ?? 'that may write'}`);
    this.core = new ClientCore({
      topology,
      keys: keys.clientKeys(this.identity),
      site: this.siteIndex,
      nonce: random.fork(id).bytes(32).toString('latin1'),
      timeoutMs: options.timeoutMs ?? DEFAULT_TIMEOUT_MS,
      trustOwnSite: options.trustOwnSite,
    });
    this.caller = history.recording((action, done) => {
      const finish = (outcome: Success | Error): void =>
        done(outcome instanceof Error ? outcome : answerOf(outcome));
      this.start({ operation: operationOf(action), options: undefined }, false, finish);
    });
    this.alarm = new Alarm(clock, () => this.turn());
    this.wake();
  }

  get mayWrite(): boolean {
    return at(this.world.topology.clients, this.identity).access === 'read-write';
  }

  put(key: string, value: string): Pending<Answer> {
    return this.perform({ type: 'put', key, value });
  }

  get(key: string): Pending<Answer> {
    return this.perform({ type: 'get', key });
  }

  delete(key: string): Pending<Answer> {
    return this.perform({ type: 'delete', key });
  }

  add(key: string, amount = 1): Pending<Answer> {
    return this.perform({ type: 'add', key, amount });
  }

  /** Any call at all. The checks do not see it, so it must change no key that the calls above use. */
  submit(call: Call, local = false): Pending<Success> {
    const pending: Pending<Success> = {};
    this.start(call, local, (outcome) => {
      pending.outcome = outcome;
    });
    return pending;
  }

  /** Takes a turn soon; needed after using `core` directly. */
  wake(): void {
    if (this.isTurnDue) return;
    this.isTurnDue = true;
    this.world.clock.after(0, () => this.turn());
  }

  /** Vanishes, leaving its calls unanswered. */
  close(): void {
    this.closed = true;
    for (const connection of this.connections.values()) this.drop(connection);
  }

  private perform(action: Action): Pending<Answer> {
    const pending: Pending<Answer> = {};
    this.caller(action, (outcome) => {
      pending.outcome = outcome;
    });
    return pending;
  }

  private start(call: Call, local: boolean, done: (outcome: Success | Error) => void): void {
    try {
      const id = this.core.submit(call, this.world.clock.now, local);
      this.callbacks.set(id, (completion) => done('error' in completion ? completion.error : completion));
      this.wake();
    } catch (error) {
      if (!(error instanceof RedoubtError)) throw error;
      this.world.clock.after(0, () => done(error));
    }
  }

  private turn(): void {
    this.isTurnDue = false;
    if (this.closed) return;
    const { sends, completions, watchUpdates, sites, wakeAt } = this.core.turn(this.world.clock.now);
    if (sites !== this.sites) this.reachSites(sites);
    for (const { server, message } of sends) this.send(server, message);
    this.watchUpdates.push(...watchUpdates);
    this.alarm.set(wakeAt);
    for (const completion of completions) {
      const callback = this.callbacks.get(completion.id);
      this.callbacks.delete(completion.id);
      callback?.(completion);
    }
  }

  private reachSites(sites: readonly number[]): void {
    this.sites = sites;
    for (const { index, site } of this.world.topology.servers) {
      const connection = this.connections.get(index);
      if (connection && !sites.includes(site)) this.drop(connection);
      if (!connection) this.dial(index, 0);
    }
  }

  private delayTo(node: number): number {
    return this.world.network.clientDelayMs(this.siteIndex, at(this.world.topology.servers, node).site);
  }

  private isCutFrom(server: SimServer): boolean {
    return this.world.network.isCut(this, server) || this.world.network.isCut(server, this);
  }

  private dial(node: number, waitMs: number): void {
    const isWanted = (): boolean =>
      !this.closed && this.sites.includes(at(this.world.topology.servers, node).site);
    if (!isWanted() || this.dialling.has(node)) return;
    this.dialling.add(node);
    this.world.clock.after(waitMs + 2 * this.delayTo(node), () => {
      this.dialling.delete(node);
      if (!isWanted()) return;
      const server = this.servers.find((each) => each.node === node && each.running && !this.isCutFrom(each));
      if (server) this.connect(server);
      else {
        this.core.disconnected(node);
        this.dial(node, REDIAL_MS);
      }
      this.wake();
    });
  }

  private connect(server: SimServer): void {
    const connection: Connection = { server, number: 0 };
    connection.number = server.accept({
      client: this.identity,
      receive: (messages) => this.travel(connection, () => this.receive(server.node, messages)),
      closed: () => this.travel(connection, () => this.drop(connection)),
    });
    this.connections.set(server.node, connection);
    this.core.connected(server.node);
  }

  /** Crosses a connection, either way. */
  private travel(connection: Connection, arrive: () => void): void {
    const { server } = connection;
    this.world.clock.after(this.delayTo(server.node), () => {
      if (this.connections.get(server.node) !== connection) return;
      if (this.isCutFrom(server)) this.drop(connection);
      else arrive();
    });
  }

  private send(node: number, message: ClientMessage): void {
    const connection = this.connections.get(node);
    if (!connection) return;
    const encoded = encode(clientMessage, message);
    this.travel(connection, () => connection.server.hear(connection.number, encoded));
  }

  private receive(node: number, messages: ServerMessage[]): void {
    for (const message of messages) this.core.receive(node, message, this.world.clock.now);
    this.wake();
  }

  private drop({ server, number }: Connection): void {
    this.connections.delete(server.node);
    server.hangUp(number);
    this.core.disconnected(server.node);
    this.dial(server.node, REDIAL_MS);
    this.wake();
  }
}
