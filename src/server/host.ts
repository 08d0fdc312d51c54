// Runs one participant: feed it, take its turn, commit, send. Nothing of a turn leaves, and nothing more
// is fed, until that turn's writes are on the disk. Its only clock is the monotonic one.

import { encode, tryDecode } from '../codec/schema.js';
import { Alarm } from '../net/alarm.js';
import { type CallerLimits, Callers } from '../net/callers.js';
import type { Channel, Transport } from '../net/channel.js';
import { Inbox } from '../net/inbox.js';
import type { Mesh } from '../net/mesh.js';
import type { Participant, ReplicaStatus, Turn } from '../replica/contract.js';
import { clientMessage, serverMessage } from '../service/client-protocol.js';
import { type Disk, DiskWriteError } from '../storage/disk.js';
import { describeParty } from '../topology/party.js';
import type { Topology } from '../topology/topology.js';
import type { Log } from './log.js';
import { NoticeBoard } from './notices.js';
import { joinPeers, sendAll } from './peers.js';
import { Stopwatch } from './stopwatch.js';

const COMMIT_RETRY_MS = 500;
/** A socket does not say when it has drained, so those that are behind are looked at this often. */
const DRAIN_CHECK_MS = 20;
const MEBIBYTE = 1024 * 1024;
const CLIENT_LIMITS: CallerLimits = {
  perKey: 2048,
  total: 4096,
  behindBytes: 4 * MEBIBYTE,
  keyBehindBytes: 16 * MEBIBYTE,
  unreadBytes: 16 * MEBIBYTE,
  totalUnreadBytes: 64 * MEBIBYTE,
};

export interface HostOptions {
  topology: Topology;
  server: number;
  participant: Participant;
  disk: Disk;
  log: Log;
  /** The host has stopped, because an invariant broke or the data is damaged. */
  failed(error: unknown): void;
}

export interface HostStatus extends ReplicaStatus {
  /** Why the disk is refusing commits, if it is. */
  diskFailure: string | undefined;
}

export class Host {
  readonly inbox = new Inbox(() => this.wake());
  readonly mesh: Mesh;
  readonly clients: Callers;
  readonly notices: NoticeBoard;
  readonly stopwatch = new Stopwatch();
  /** Totals for this run. */
  readonly totals = { turns: 0, turnMs: 0, commits: 0, commitMs: 0, failedCommits: 0, checkpointMs: 0 };

  private readonly participant: Participant;
  private readonly alarm = new Alarm(() => this.step());
  private immediate: NodeJS.Immediate | undefined;
  /** A turn whose writes the disk refused. */
  private held: { turn: Turn; reason: string } | undefined;
  /** Connections that the participant still takes for open. */
  private departed: number[] = [];
  private readonly lostPeers = new Set<number>();
  private behind: ReadonlySet<number> = new Set();
  private lastStatus: ReplicaStatus;
  private isStopped = false;

  constructor(private readonly options: HostOptions) {
    const { topology, server, participant, log } = options;
    this.participant = participant;
    this.lastStatus = participant.status();
    this.notices = new NoticeBoard(log);
    this.mesh = joinPeers(
      topology,
      server,
      this.inbox,
      log,
      (from, message) => participant.receive(from, message, performance.now()),
      (node) => {
        this.lostPeers.add(node);
        this.wake();
      },
    );
    this.clients = new Callers(this.inbox, topology.clients.length, CLIENT_LIMITS, {
      opened: (connection, party) => {
        if (party.role === 'client') participant.clientOpened(connection, party.index, performance.now());
        this.wake();
      },
      message: (connection, bytes) => this.feedClientMessage(connection, bytes),
      closed: (connection) => {
        this.departed.push(connection);
        this.wake();
      },
      limited: (party, reason) => {
        const who = describeParty(party, topology);
        log.limited(`limited ${who}`, 'warn', `Closed a connection of ${who}: ${reason}`);
      },
    });
  }

  start(transport: Transport): void {
    this.mesh.dial(transport);
    this.wake();
  }

  /** Takes a peer's channel or a client's. */
  accept(channel: Channel): void {
    if (this.isStopped || (channel.lane === 'client' && this.held)) channel.close();
    else if (channel.lane === 'client') this.guarded(() => this.clients.accept(channel));
    else this.mesh.accept(channel);
  }

  /** Takes a turn once this pass of the event loop has read all that it can. */
  wake(): void {
    if (this.held || this.isStopped) return;
    this.immediate ??= setImmediate(() => this.step());
  }

  /** While a turn is held, the participant is ahead of its disk and must not be asked. */
  status(): HostStatus {
    if (!this.held && !this.isStopped) {
      this.guarded(() => {
        this.lastStatus = this.participant.status();
      });
    }
    const ready = this.lastStatus.ready && !this.held && !this.isStopped;
    return { ...this.lastStatus, ready, diskFailure: this.held?.reason };
  }

  stop(): void {
    this.isStopped = true;
    clearImmediate(this.immediate);
    this.alarm.clear();
    this.mesh.close();
    this.clients.closeAll();
  }

  private guarded(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.stop();
      this.options.failed(error);
    }
  }

  private step(): void {
    clearImmediate(this.immediate);
    this.immediate = undefined;
    this.guarded(() => {
      const startedAt = performance.now();
      const turn = this.held?.turn ?? this.nextTurn();
      if (!this.commit(turn)) {
        this.alarm.set(performance.now() + COMMIT_RETRY_MS);
        return;
      }
      this.release(turn);
      const now = performance.now();
      this.totals.turns++;
      this.totals.turnMs += now - startedAt;
      if (turn.notices.some(({ type }) => type === 'checkpoint')) this.totals.checkpointMs += now - startedAt;
      const hasInput = !this.inbox.isEmpty || this.departed.length + this.lostPeers.size > 0;
      if (turn.wakeAt <= now || hasInput) this.wake();
      else this.alarm.set(this.behind.size > 0 ? Math.min(turn.wakeAt, now + DRAIN_CHECK_MS) : turn.wakeAt);
    });
  }

  private nextTurn(): Turn {
    for (const connection of this.departed) {
      this.participant.clientClosed(connection);
      this.stopwatch.closed(connection);
    }
    this.departed = [];
    for (const node of this.lostPeers) this.participant.peerLost(node, performance.now());
    this.lostPeers.clear();
    this.behind = this.clients.behind();
    this.participant.clientsBehind?.(this.behind);
    this.inbox.serve();
    return this.participant.turn(performance.now());
  }

  private feedClientMessage(connection: number, bytes: Buffer): boolean {
    const message = tryDecode(clientMessage, bytes);
    if (!message) return false;
    const now = performance.now();
    this.stopwatch.received(connection, message, now);
    this.participant.clientMessage(connection, message, now);
    return true;
  }

  private commit(turn: Turn): boolean {
    const startedAt = performance.now();
    try {
      this.options.disk.commit(turn.writes);
    } catch (error) {
      if (!(error instanceof DiskWriteError)) throw error;
      this.hold(turn, error.message);
      return false;
    }
    if (turn.writes.size > 0) {
      this.totals.commits++;
      this.totals.commitMs += performance.now() - startedAt;
    }
    if (this.held) this.options.log.limited('disk', 'info', 'The disk takes writes again; resuming');
    this.held = undefined;
    return true;
  }

  private hold(turn: Turn, reason: string): void {
    this.held = { turn, reason };
    this.totals.failedCommits++;
    const text = `Cannot write to the disk, so this server is silent until it can: ${reason}`;
    this.options.log.limited('disk', 'error', text);
    // Clients do better at another server than waiting here.
    this.clients.closeAll();
  }

  private release({ sends, replies, notices }: Turn): void {
    sendAll(this.mesh, sends);
    const now = performance.now();
    for (const { connection, message } of replies) {
      this.clients.queue(connection, encode(serverMessage, message));
      this.stopwatch.sent(connection, message, now);
    }
    this.clients.flush();
    for (const notice of notices) {
      this.notices.post(notice, now);
      if (notice.type === 'muted' && notice.level === 'site') this.mute(notice.culprit, notice.forMs);
    }
  }

  private mute(id: string, forMs: number): void {
    const index = this.options.topology.servers.findIndex((server) => server.id === id);
    this.inbox.setMuted({ role: 'server', index }, true);
    setTimeout(() => this.inbox.setMuted({ role: 'server', index }, false), forMs).unref();
  }
}
