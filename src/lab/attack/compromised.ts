// A replica behind an attacker's hooks, in a lab server and in the simulator alike. Hooks get copies, so
// they cannot damage the replica by accident, and what they send can reach only this cluster's nodes.

import { at } from '../../base/at.js';
import { type Codec, decode, encode } from '../../codec/schema.js';
import { neighbours } from '../../net/nodes.js';
import { statement } from '../../prime/messages.js';
import type {
  Participant,
  ReplicaOptions,
  ReplicaStatus,
  Reply,
  Send,
  Turn,
} from '../../replica/contract.js';
import { MAX_MESSAGE_BYTES, type PeerMessage, peerMessage } from '../../replica/messages.js';
import type { AttackChange } from '../../server/lab-hook.js';
import {
  type ClientMessage,
  clientMessage,
  type ServerMessage,
  serverMessage,
} from '../../service/client-protocol.js';
import { Clock } from '../clock.js';
import type { Random } from '../random.js';
import type { Message, Server } from './index.js';
import { enclose, flatten, isTimely } from './message.js';
import { checkDelay, HandledPacket, Run, type Traffic } from './run.js';
import type { Script } from './script.js';
import { SiteVoice } from './site-voice.js';

export interface AttackReport {
  name: string;
  server: string;
  /** How many messages it dropped, delayed, replaced, repeated or made up. */
  acted: number;
  /** Why it stopped early, if it did. */
  error?: string | undefined;
  /** The last lines that it gave to `console`, if any. */
  printed?: string[] | undefined;
}

export interface Surroundings {
  now(): number;
  log(text: string): void;
  random: Random;
  /** Hears each attack start and end. */
  changed?(name: string, change: AttackChange): void;
}

const MAX_ATTACKS = 32;
/** Past this many held messages and timers, further messages are lost instead. */
const MAX_PENDING = 50_000;
const MAX_DELAY_MS = 60_000;
const MAX_MADE_UP_PER_TURN = 20_000;

function copyOf<T>(codec: Codec<T>, value: T): T {
  try {
    const encoded = encode(codec, value);
    if (encoded.length > MAX_MESSAGE_BYTES)
      throw new RangeError(`it has more than ${MAX_MESSAGE_BYTES} bytes`);
    return decode(codec, Buffer.from(encoded));
  } catch (error) {
    // Thrown afresh, so that its stack reaches the script's line.
    throw new Error(`this message cannot be sent: ${(error as Error).message}`);
  }
}

const copyMessage = (message: Message): Message => flatten(copyOf(peerMessage, enclose(message)));
const COPY: { [K in keyof Traffic]: (message: Traffic[K]) => Traffic[K] } = {
  send: copyMessage,
  receive: copyMessage,
  siteSend: copyMessage,
  request: (message) => copyOf(clientMessage, message),
  reply: (message) => copyOf(serverMessage, message),
};

export class Compromised implements Participant {
  private runs: Run[] = [];
  private timers = new Clock();
  private readonly reachable: Set<number>;
  private readonly voice: SiteVoice;
  private sends: Send[] = [];
  private replies: Reply[] = [];

  constructor(
    private readonly replica: Participant,
    private readonly options: ReplicaOptions,
    private readonly surroundings: Surroundings,
  ) {
    this.reachable = new Set(neighbours(options.topology, options.server));
    this.voice = new SiteVoice(options, {
      isActive: () => this.isHooked('siteSend'),
      judge: (site, message) => this.judge('siteSend', site, message),
      send: (send, delayMs) => this.after([delayMs], () => this.sendPastHooks(send)),
    });
  }

  /** Replaces any attack of the same name. Throws if the script does. */
  start({ name, fileName, attack }: Script, accomplices: readonly number[]): void {
    this.stop(name);
    if (this.runs.length >= MAX_ATTACKS) throw new Error(`it already runs ${MAX_ATTACKS} attacks`);
    const { now, log, changed } = this.surroundings;
    const ended = (run: Run): void => {
      if (run.error) log(`The attack ${name} has stopped: ${run.error}`);
      if (this.runs.includes(run)) changed?.(name, run.error ? 'failed' : 'stopped');
    };
    const run = new Run(name, fileName, accomplices, { now, log, ended });
    run.guard(() => attack.start(this.serverFor(run)));
    if (run.error) throw new Error(run.error);
    this.runs.push(run);
    changed?.(name, 'started');
  }

  /** Without a name, stops them all. Once none is left, all held messages go in the next turn. */
  stop(name?: string): AttackReport[] {
    const reports = this.reports().filter((report) => report.name === (name ?? report.name));
    for (const run of this.runs) if (run.name === (name ?? run.name)) run.end();
    this.runs = this.runs.filter((run) => run.name !== (name ?? run.name));
    return reports;
  }

  reports(): AttackReport[] {
    const server = at(this.options.topology.servers, this.options.server).id;
    return this.runs.map(({ name, acted, error, printed }) => ({
      name,
      server,
      acted,
      error,
      ...(printed.length > 0 && { printed: [...printed] }),
    }));
  }

  running(): string[] {
    return this.runs.filter(({ active }) => active).map(({ name }) => name);
  }

  receive(from: number, message: PeerMessage, now: number): void {
    if (this.voice.overhear(from, message, now)) return;
    if (!this.isHooked('receive')) {
      this.replica.receive(from, message, now);
      return;
    }
    const packet = this.judge('receive', from, copyMessage(flatten(message)));
    const chosen = packet.replacement ? enclose(packet.replacement) : message;
    this.after(packet.delays, () => this.replica.receive(from, chosen, this.surroundings.now()));
  }

  peerLost(node: number, now: number): void {
    this.replica.peerLost(node, now);
  }

  clientOpened(connection: number, client: number, now: number): void {
    this.replica.clientOpened(connection, client, now);
  }

  clientMessage(connection: number, message: ClientMessage, now: number): void {
    if (!this.isHooked('request')) {
      this.replica.clientMessage(connection, message, now);
      return;
    }
    const packet = this.judge('request', connection, COPY.request(message));
    const chosen = packet.replacement ?? message;
    this.after(packet.delays, () => this.replica.clientMessage(connection, chosen, this.surroundings.now()));
  }

  clientClosed(connection: number): void {
    this.replica.clientClosed(connection);
  }

  clientsBehind(connections: ReadonlySet<number>): void {
    this.replica.clientsBehind?.(connections);
  }

  turn(now: number): Turn {
    const isIdle = this.runs.length + this.timers.pending + this.sends.length + this.replies.length === 0;
    if (isIdle) return this.replica.turn(now);
    while (this.timers.step(this.runs.length > 0 ? now : Number.MAX_VALUE));
    if (this.runs.length === 0) this.timers = new Clock();
    // Held messages come from turns that are already on the disk.
    const turn = this.replica.turn(this.surroundings.now());
    for (const send of turn.sends) if (!this.voice.divert(send, now)) this.sendPastHooks(send);
    for (const reply of turn.replies) this.replyPastHooks(reply);
    const wakeAt = Math.min(turn.wakeAt, this.voice.flush(now), this.timers.nextAt);
    const { sends, replies } = this;
    this.sends = [];
    this.replies = [];
    return { ...turn, sends, replies, wakeAt };
  }

  status(): ReplicaStatus {
    return this.replica.status();
  }

  private isHooked(kind: keyof Traffic): boolean {
    return this.runs.some((run) => run.active && run.hooks[kind].length > 0);
  }

  private judge<K extends keyof Traffic>(
    kind: K,
    peer: number,
    message: Traffic[K],
  ): HandledPacket<Traffic[K]> {
    return new HandledPacket<Traffic[K]>(peer, message, COPY[kind]).pass(this.runs, (run) => run.hooks[kind]);
  }

  private after(delays: number[], action: () => void): void {
    for (const delayMs of delays) {
      if (delayMs === 0) action();
      else if (delayMs <= MAX_DELAY_MS && this.timers.pending < MAX_PENDING) {
        this.timers.at(this.surroundings.now() + delayMs, action);
      }
    }
  }

  private sendPastHooks(send: Send): void {
    if (!this.isHooked('send')) {
      this.sends.push(send);
      return;
    }
    const copy = copyMessage(flatten(send.message));
    const untouched: number[] = [];
    for (const node of send.to) {
      const packet = this.judge('send', node, copy);
      const message = packet.replacement ? enclose(packet.replacement) : send.message;
      if (packet.isUntouched) untouched.push(node);
      else this.after(packet.delays, () => this.sends.push({ to: [node], message, timely: send.timely }));
    }
    if (untouched.length > 0) this.sends.push({ ...send, to: untouched });
  }

  private replyPastHooks(reply: Reply): void {
    if (!this.isHooked('reply')) {
      this.replies.push(reply);
      return;
    }
    const { connection } = reply;
    const packet = this.judge('reply', connection, COPY.reply(reply.message));
    const message = packet.replacement ?? reply.message;
    this.after(packet.delays, () => this.replies.push({ connection, message }));
  }

  private makeUp(run: Run, to: readonly number[], message: Message): void {
    const stranger = to.find((node) => !this.reachable.has(node));
    if (stranger !== undefined) throw new RangeError(`this server is not connected to a node ${stranger}`);
    if (!run.active || to.length === 0 || this.sends.length >= MAX_MADE_UP_PER_TURN) return;
    this.sends.push({
      to: [...to],
      message: copyOf(peerMessage, enclose(message)),
      timely: isTimely(message),
    });
    run.acted += to.length;
  }

  private makeUpReply(run: Run, connection: number, message: ServerMessage): void {
    if (!run.active || this.replies.length >= MAX_MADE_UP_PER_TURN) return;
    this.replies.push({ connection, message: COPY.reply(message) });
    run.acted++;
  }

  private serverFor(run: Run): Server {
    const { keys, server: node } = this.options;
    const { now, random } = this.surroundings;
    const topology = structuredClone(this.options.topology);
    const { site, seat } = at(topology.servers, node);
    const members = at(topology.sites, site).servers;
    const after = (ms: number, action: () => void): void => {
      if (this.timers.pending >= 2 * MAX_PENDING) throw new RangeError('it has set too many timers');
      if (run.active) this.timers.at(now() + Math.max(1, checkDelay(ms)), () => run.guard(action));
    };
    const every = (ms: number, action: () => void): void =>
      after(ms, () => {
        every(ms, action);
        return action();
      });
    return {
      topology,
      node,
      site,
      seat,
      members,
      accomplices: run.accomplices,
      keys,
      get now() {
        return now();
      },
      status: () => this.status(),
      random: () => random.fraction(),
      onSend: (hook) => run.hooks.send.push(hook),
      onReceive: (hook) => run.hooks.receive.push(hook),
      onRequest: (hook) => run.hooks.request.push(hook),
      onReply: (hook) => run.hooks.reply.push(hook),
      onSiteSend: (hook) => {
        if (!members.every((member) => run.accomplices.includes(member))) {
          throw new Error(
            'to speak for a site, an attack must run on all of its servers: name the site with --on',
          );
        }
        run.hooks.siteSend.push(hook);
      },
      sign: (body) => ({ ...body, signer: seat, proof: keys.sign(encode(statement, body)) }),
      send: (to, message) => this.makeUp(run, typeof to === 'number' ? [to] : to, message),
      reply: (connection, message) => this.makeUpReply(run, connection, message),
      after,
      every,
      log: (text) => run.log(String(text)),
    };
  }
}
