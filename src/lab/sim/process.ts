// What a simulated server and a simulated device share: inputs wait in a bounded inbox, and are
// handled in turns, each of which needs a core. Nothing outlives a crash.

import type { MemoryKeys } from '../../deploy/dealer/keys.js';
import type { Retention } from '../../replica/contract.js';
import type { PeerMessage } from '../../replica/messages.js';
import type { App } from '../../service/app.js';
import type { Topology } from '../../topology/topology.js';
import type { Clock } from '../clock.js';
import type { Random } from '../random.js';
import { Cores, type CostModel, Meter } from './cpu.js';
import type { Endpoint, Network } from './network.js';

/** Everything that the parts of one simulation have in common. */
export interface World {
  readonly topology: Topology;
  readonly clock: Clock;
  readonly network: Network;
  readonly random: Random;
  readonly keys: MemoryKeys;
  readonly costs: CostModel;
  readonly sharedCores: Cores | undefined;
  readonly retention: Retention | undefined;
  readonly app: App | undefined;
}

/** Messages from one peer that may wait for a turn. Later ones are lost, as at a full socket. */
const MAX_WAITING_PER_PEER = 2000;

export abstract class SimProcess implements Endpoint {
  protected readonly meter: Meter;
  private readonly cores: Cores;
  private inbox: (() => void)[] = [];
  private waiting: number[] = [];
  private wanted = false;
  private busy = false;
  private isPaused = false;
  /** Counts starts and crashes, so that work begun in one life can tell that it has ended. */
  private life = 0;
  private suspended: (() => void) | undefined;
  running = false;

  constructor(
    protected readonly world: World,
    readonly node: number,
    readonly id: string,
    readonly site: string,
  ) {
    this.meter = new Meter(world.costs);
    this.cores = world.sharedCores ?? new Cores(world.clock, 1);
  }

  get paused(): boolean {
    return this.isPaused;
  }

  protected abstract boot(): void;
  protected abstract receive(from: number, message: PeerMessage): void;
  /** Ends a turn's computing. What it returns runs once the time has passed, and must lead to `endTurn`. */
  protected abstract takeTurn(): () => void;

  deliver(from: number, message: PeerMessage, bytes: number): void {
    const waiting = this.waiting[from] ?? 0;
    if (!this.running || waiting >= MAX_WAITING_PER_PEER) return;
    this.waiting[from] = waiting + 1;
    this.enqueue(() => {
      this.meter.message(bytes);
      this.receive(from, message);
    });
  }

  /** Stops at once. A turn that has not yet committed loses its writes and its sends. */
  crash(): void {
    this.life++;
    this.running = false;
    this.busy = false;
    this.isPaused = false;
    this.suspended = undefined;
    this.inbox = [];
    this.waiting = [];
  }

  /** Starts from its disk, crashing first if it is running. */
  restart(): void {
    this.crash();
    this.running = true;
    this.boot();
    this.wake();
  }

  /** Like SIGSTOP: its clock runs on, and its inputs pile up. */
  pause(): void {
    this.isPaused = this.running;
  }

  resume(): void {
    const { suspended } = this;
    this.isPaused = false;
    this.suspended = undefined;
    suspended?.();
  }

  protected enqueue(input: () => void): void {
    this.inbox.push(input);
    this.wake();
  }

  protected wake(): void {
    this.wanted = true;
    if (this.busy || !this.running) return;
    this.busy = true;
    // Inputs that arrive together, as one frame's messages do, share a turn.
    this.later(0, () => this.beginTurn());
  }

  protected endTurn(): void {
    this.busy = false;
    if (this.wanted) this.wake();
  }

  /** Goes on with the turn after a delay, unless the process has crashed meanwhile. */
  protected later(delayMs: number, action: () => void): void {
    const { life } = this;
    this.world.clock.after(delayMs, () => this.proceed(life, action));
  }

  private proceed(life: number, action: () => void): void {
    if (life !== this.life) return;
    if (this.isPaused) this.suspended = action;
    else action();
  }

  private beginTurn(): void {
    const { life } = this;
    let finish = (): void => {};
    this.cores.submit({
      run: () => {
        if (life !== this.life) return 0;
        const { inbox } = this;
        this.inbox = [];
        this.waiting = [];
        this.wanted = false;
        for (const input of inbox) input();
        finish = this.takeTurn();
        return this.meter.takeTurn();
      },
      done: () => this.proceed(life, finish),
    });
  }
}
