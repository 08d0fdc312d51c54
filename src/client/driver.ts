// Runs the pure client over real connections and timers. It takes one turn for each pass of the event
// loop, so the calls made meanwhile share a request and a signature.

import { at } from '../base/at.js';
import { encode, tryDecode } from '../codec/schema.js';
import { Alarm } from '../net/alarm.js';
import type { Transport } from '../net/channel.js';
import { Dialer } from '../net/dialer.js';
import type { Call } from '../service/calls.js';
import { clientMessage, serverMessage } from '../service/client-protocol.js';
import type { Topology } from '../topology/topology.js';
import { ClientCore, type ClientTurn, type CoreOptions, type Success } from './core.js';
import { RedoubtError } from './errors.js';
import type { WatchUpdate } from './watches.js';

/** How long `whenDialled` waits for servers that neither answer nor refuse, and once enough have answered. */
const DIAL_WAIT_MS = 3000;
const STRAGGLER_WAIT_MS = 250;

interface Waiter {
  resolve(success: Success): void;
  reject(error: RedoubtError): void;
}

export interface Watcher {
  update(update: WatchUpdate): void;
  closed(): void;
}

function closedError(): RedoubtError {
  return new RedoubtError('CLOSED', 'The client is closed. A write that it had sent may still take effect.');
}

export class Driver {
  private readonly core: ClientCore;
  private readonly topology: Topology;
  private readonly dialers = new Map<number, Dialer>();
  /** By server: why it is not connected. */
  private readonly troubles = new Map<number, string>();
  private readonly waiters = new Map<number, Waiter>();
  private readonly watchers = new Map<number, Watcher>();
  private readonly alarm = new Alarm(() => this.schedule());
  private sites: readonly number[] = [];
  private immediate: NodeJS.Immediate | undefined;
  private onDial: (() => void) | undefined;
  private isClosed = false;

  constructor(
    options: CoreOptions,
    private readonly transport: Transport,
  ) {
    this.core = new ClientCore(options);
    this.topology = options.topology;
    this.dial(this.core.reach.sites);
  }

  /** Resolves once the first attempts to connect are over, whether or not they succeeded. */
  whenDialled(maxMs: number): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        alarm.clear();
        this.onDial = undefined;
        resolve();
      };
      const alarm = new Alarm(finish);
      let dueAt = performance.now() + Math.min(maxMs, DIAL_WAIT_MS);
      alarm.set(dueAt);
      this.onDial = () => {
        const { reach } = this.core;
        if (reach.hears(reach.home)) dueAt = Math.min(dueAt, performance.now() + STRAGGLER_WAIT_MS);
        alarm.set(dueAt);
        if ([...this.dialers].every(([server, { isOpen }]) => isOpen || this.troubles.has(server))) finish();
      };
    });
  }

  call(call: Call, local: boolean): Promise<Success> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) throw closedError();
      this.waiters.set(this.core.submit(call, performance.now(), local), { resolve, reject });
      this.schedule();
    });
  }

  watch(prefix: string, fromRevision: number, watcher: Watcher): number {
    if (this.isClosed) throw closedError();
    const id = this.core.watch(prefix, fromRevision);
    this.watchers.set(id, watcher);
    this.schedule();
    return id;
  }

  pauseWatch(id: number, paused: boolean): void {
    this.core.pauseWatch(id, paused);
    this.schedule();
  }

  watchProgress(id: number): number | undefined {
    return this.core.watchProgress(id);
  }

  unwatch(id: number): void {
    this.watchers.delete(id);
    this.core.unwatch(id);
    this.schedule();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    clearImmediate(this.immediate);
    this.alarm.clear();
    for (const dialer of this.dialers.values()) dialer.close();
    this.transport.close();
    for (const waiter of this.waiters.values()) waiter.reject(closedError());
    for (const watcher of this.watchers.values()) watcher.closed();
    this.waiters.clear();
    this.watchers.clear();
  }

  // Timers only schedule a turn, so replies that have already arrived are read before anything is retried.
  private schedule(): void {
    if (!this.isClosed) this.immediate ??= setImmediate(this.turn);
  }

  private readonly turn = (): void => {
    this.immediate = undefined;
    const { sends, completions, watchUpdates, sites, wakeAt } = this.core.turn(performance.now());
    if (sends.length > 0) this.send(sends);
    if (sites !== this.sites) this.dial(sites);
    this.alarm.set(wakeAt);
    for (const completion of completions) {
      const waiter = this.waiters.get(completion.id);
      this.waiters.delete(completion.id);
      if ('error' in completion) waiter?.reject(this.explained(completion.error));
      else waiter?.resolve(completion);
    }
    for (const update of watchUpdates) this.watchers.get(update.watch)?.update(update);
  };

  private send(sends: ClientTurn['sends']): void {
    const byServer = new Map<number, Buffer[]>();
    for (const { server, message } of sends) {
      const messages = byServer.get(server) ?? [];
      messages.push(encode(clientMessage, message));
      byServer.set(server, messages);
    }
    for (const [server, messages] of byServer) this.dialers.get(server)?.send(messages);
  }

  private dial(sites: readonly number[]): void {
    this.sites = sites;
    for (const { index: server, site } of this.topology.servers) {
      const dialer = this.dialers.get(server);
      if (sites.includes(site) && !dialer) this.dialers.set(server, this.openDialer(server));
      if (sites.includes(site) || !dialer) continue;
      dialer.close();
      this.dialers.delete(server);
      this.troubles.delete(server);
      this.core.disconnected(server);
      this.schedule();
    }
  }

  private openDialer(server: number): Dialer {
    return new Dialer(this.transport, server, 'client', {
      opened: () => {
        this.troubles.delete(server);
        this.core.connected(server);
        this.schedule();
        this.onDial?.();
      },
      messages: (messages) => {
        const now = performance.now();
        for (const bytes of messages) {
          const message = tryDecode(serverMessage, bytes);
          if (!message) break;
          this.core.receive(server, message, now);
        }
        this.schedule();
      },
      closed: (reason) => {
        this.troubles.set(server, reason);
        this.core.disconnected(server);
        this.schedule();
        this.onDial?.();
      },
    });
  }

  private explained(error: RedoubtError): RedoubtError {
    const [trouble] = this.troubles;
    if (error.code !== 'TIMEOUT' || !trouble) return error;
    const [server, reason] = trouble;
    const { id } = at(this.topology.servers, server);
    // A failure to connect names its server, and a connection that broke does not.
    const cause = reason.startsWith('Cannot reach ') ? reason : `Cannot reach ${id}: ${reason}`;
    return new RedoubtError('TIMEOUT', `${error.message} ${cause}`);
  }
}
