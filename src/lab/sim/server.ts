// A server in the simulator: the production replica, hosted as the real process hosts it. Each turn's
// writes reach the disk before its messages leave, and a crash can fall before the commit or after it.

import { at } from '../../base/at.js';
import { decode, encode } from '../../codec/schema.js';
import type { Notice, Participant, ReplicaOptions, ReplicaStatus, Turn } from '../../replica/contract.js';
import type { PeerMessage } from '../../replica/messages.js';
import { Replica } from '../../replica/replica.js';
import { clientMessage, type ServerMessage, serverMessage } from '../../service/client-protocol.js';
import { MemoryDisk } from '../../storage/memory-disk.js';
import type { Server } from '../../topology/topology.js';
import { type AttackReport, Compromised } from '../attack/compromised.js';
import { Alarm } from '../clock.js';
import type { Random } from '../random.js';
import { encodeSend, type Outgoing } from './network.js';
import { SimProcess, type World } from './process.js';

/** A client's end of a connection. */
export interface ClientConnection {
  client: number;
  receive(messages: ServerMessage[]): void;
  closed(): void;
}

export interface ServerObserver {
  /** A turn is on the disk, and its messages are leaving. */
  committed(server: SimServer, notices: Notice[], outgoing: Outgoing[], hasReplies: boolean): void;
  wiped(server: SimServer): void;
}

/** `before-commit` loses a turn's writes and sends; `mid-send` keeps the writes and loses some sends. */
export type CrashPoint = 'before-commit' | 'mid-send';

type Wrapper = (replica: Participant, options: ReplicaOptions) => Participant;

const DISK_RETRY_MS = 100;
const MAX_CLOCK_ORIGIN_MS = 1_000_000;

export class SimServer extends SimProcess {
  disk = new MemoryDisk();
  /** Raise it for a slow disk. */
  syncMs: number;
  /** While true, commits fail, and the server holds its turn and tries again. */
  diskFails = false;
  /** Whether it has ever been twinned or compromised. The checks expect nothing of such a server. */
  faulty = false;
  private participant: Participant | undefined;
  private options: ReplicaOptions | undefined;
  private compromised: Compromised | undefined;
  private clockOrigin = 0;
  private doom: { point: CrashPoint; isDue: ((outgoing: Outgoing[]) => boolean) | undefined } | undefined;
  private possessor: Wrapper | undefined;
  private nextConnection = 1;
  private readonly callers = new Map<number, ClientConnection>();
  private readonly random: Random;
  private readonly alarm: Alarm;

  constructor(
    world: World,
    readonly info: Server,
    private readonly observer: ServerObserver,
    id = info.id,
  ) {
    super(world, info.index, id, at(world.topology.sites, info.site).name);
    this.syncMs = world.costs.syncMs;
    this.random = world.random.fork(id);
    this.alarm = new Alarm(world.clock, () => this.wake());
  }

  /** Its own clock, which starts somewhere else in each life. */
  get now(): number {
    return this.world.clock.now + this.clockOrigin;
  }

  /** The replica, or whatever `wrap` has put in its place. */
  get replica(): Participant {
    if (!this.participant) throw new Error(`${this.id} is down`);
    return this.participant;
  }

  status(): ReplicaStatus {
    return this.replica.status();
  }

  /** Runs something in the replica's place until the next crash. */
  wrap(wrapper: Wrapper): void {
    if (!this.options) throw new Error(`${this.id} is down`);
    this.participant = wrapper(this.replica, this.options);
    this.wake();
  }

  /** Makes it faulty for good: the wrapper takes the replica's place in this life and every later one. */
  possess(wrapper: Wrapper): void {
    this.faulty = true;
    this.possessor = wrapper;
    if (this.running) this.wrap(wrapper);
  }

  /** Hands the server to an attacker. */
  compromise(): Compromised {
    if (!this.options) throw new Error(`${this.id} is down`);
    if (!this.compromised) {
      const surroundings = { now: () => this.now, log: () => {}, random: this.random };
      this.compromised = new Compromised(this.replica, this.options, surroundings);
      this.participant = this.compromised;
    }
    this.faulty = true;
    this.wake();
    return this.compromised;
  }

  stopAttacks(): AttackReport[] {
    if (this.compromised) this.wake();
    return this.compromised?.stop() ?? [];
  }

  override crash(): void {
    super.crash();
    this.participant = undefined;
    this.options = undefined;
    this.compromised = undefined;
    this.doom = undefined;
    this.alarm.set(Number.POSITIVE_INFINITY);
    for (const caller of this.callers.values()) caller.closed();
    this.callers.clear();
  }

  /** Crashes in the next turn that both writes and sends, or else the next whose messages are `isDue`. */
  crashAt(point: CrashPoint, isDue?: (outgoing: Outgoing[]) => boolean): void {
    this.doom = { point, isDue };
  }

  /** Gives it a sound disk, and calls off any `crashAt`. */
  mend(): void {
    this.syncMs = this.world.costs.syncMs;
    this.diskFails = false;
    this.doom = undefined;
  }

  /** Crashes and loses its disk. It stays down until `restart`. */
  wipe(): void {
    this.crash();
    this.disk = new MemoryDisk();
    this.observer.wiped(this);
  }

  /** Returns the connection's number. The server must be running. */
  accept(caller: ClientConnection): number {
    const connection = this.nextConnection++;
    this.callers.set(connection, caller);
    this.enqueue(() => this.replica.clientOpened(connection, caller.client, this.now));
    return connection;
  }

  hear(connection: number, encoded: Buffer): void {
    if (!this.callers.has(connection)) return;
    this.enqueue(() => {
      this.meter.message(encoded.length);
      this.replica.clientMessage(connection, decode(clientMessage, encoded), this.now);
    });
  }

  /** Tells it that its connection to a node has broken. */
  lose(node: number): void {
    if (this.running && node !== this.node) this.enqueue(() => this.replica.peerLost(node, this.now));
  }

  hangUp(connection: number): void {
    if (this.callers.delete(connection)) this.enqueue(() => this.replica.clientClosed(connection));
  }

  protected override boot(): void {
    const { topology, keys, clock, retention, app } = this.world;
    this.clockOrigin = this.random.fraction() * MAX_CLOCK_ORIGIN_MS - clock.now;
    this.options = {
      topology,
      server: this.node,
      keys: this.meter.serverKeys(keys.serverKeys(this.node)),
      disk: this.disk,
      nonce: this.random.bytes(32).toString('latin1'),
      now: this.now,
      retention,
      app,
    };
    const replica = new Replica(this.options);
    this.participant = this.possessor?.(replica, this.options) ?? replica;
  }

  protected override receive(from: number, message: PeerMessage): void {
    this.replica.receive(from, message, this.now);
  }

  protected override takeTurn(): () => void {
    const turn = this.replica.turn(this.now);
    const outgoing = turn.sends.map(encodeSend);
    for (const { encoded, to } of outgoing) this.meter.message(encoded.length, to.length);
    const replies = new Map<number, ServerMessage[]>();
    for (const { connection, message } of turn.replies) {
      const encoded = encode(serverMessage, message);
      this.meter.message(encoded.length);
      replies.set(connection, [...(replies.get(connection) ?? []), decode(serverMessage, encoded)]);
    }
    const commit = (): void => this.commit(turn, outgoing, replies);
    return turn.writes.size > 0 ? () => this.later(this.syncMs, commit) : commit;
  }

  private commit(turn: Turn, outgoing: Outgoing[], replies: Map<number, ServerMessage[]>): void {
    const hasWrites = turn.writes.size > 0;
    const isDoomed = this.doom?.isDue?.(outgoing) ?? (hasWrites && outgoing.length > 0);
    const crashPoint = isDoomed ? this.doom?.point : undefined;
    if (crashPoint === 'before-commit') {
      this.crash();
      return;
    }
    if (hasWrites && this.diskFails) {
      this.later(DISK_RETRY_MS, () => this.commit(turn, outgoing, replies));
      return;
    }
    if (hasWrites) this.disk.commit(turn.writes);
    this.observer.committed(this, turn.notices, outgoing, replies.size > 0);
    const getsOut = crashPoint && ((): boolean => this.random.chance(0.5));
    this.world.network.send(this, outgoing, getsOut);
    for (const [connection, messages] of replies) {
      if (!getsOut || getsOut()) this.callers.get(connection)?.receive(messages);
    }
    if (crashPoint) {
      this.crash();
      return;
    }
    // A deadline that has passed needs no timer.
    if (turn.wakeAt <= this.now) this.wake();
    else this.alarm.set(turn.wakeAt - this.clockOrigin);
    this.endTurn();
  }
}
