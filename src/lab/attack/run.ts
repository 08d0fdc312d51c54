// One attack as it runs on one server: its hooks, its count of deeds, and the packets that hooks handle.
// A script that throws is stopped, and takes nothing else with it.
import type { ClientMessage, ServerMessage } from '../../apps/client-protocol.js';
import type { Message, Packet } from './index.js';

const MAX_ERROR_CHARACTERS = 1000;
const MAX_REPEATS = 64;

export interface Traffic {
  send: Message;
  receive: Message;
  request: ClientMessage;
  reply: ServerMessage;
  siteSend: Message;
}

export class Run {
  readonly hooks: { [K in keyof Traffic]: ((packet: Packet<Traffic[K]>) => void)[] } = {
    send: [],
    receive: [],
    request: [],
    reply: [],
    siteSend: [],
  };
  active = true;
  acted = 0;
  error: string | undefined;

  constructor(
    readonly name: string,
    private readonly fileName: string,
    readonly accomplices: readonly number[],
    private readonly log: (text: string) => void,
  ) {}

  guard(action: () => unknown): void {
    if (!this.active) return;
    try {
      const outcome = action();
      if (!(outcome instanceof Promise)) return;
      outcome.catch(() => {});
      throw new Error('an attack cannot be async; use server.after to wait');
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error: unknown): void {
    const stack = error instanceof Error ? (error.stack ?? '') : '';
    const line = /^\d+/.exec(stack.split(`${this.fileName}:`)[1] ?? '')?.[0];
    const message = error instanceof Error ? error.message : String(error);
    this.error = `${message.slice(0, MAX_ERROR_CHARACTERS)} (${this.fileName}${line ? `, line ${line}` : ''})`;
    this.active = false;
    this.log(`The attack ${this.name} has stopped: ${this.error}`);
  }
}

export function checkDelay(ms: number): number {
  if (typeof ms !== 'number' || Number.isNaN(ms))
    throw new TypeError(`a time must be a number, not ${String(ms)}`);
  return Math.max(0, ms);
}

export class HandledPacket<M> implements Packet<M> {
  /** When to let it through, counted from now; empty once it is dropped. */
  delays = [0];
  isReplaced = false;
  private deeds = 0;

  /** `check` throws if a replacement could not be sent, and otherwise returns a copy of it. */
  constructor(
    readonly peer: number,
    public message: M,
    private readonly check: (message: M) => M,
  ) {}

  get isUntouched(): boolean {
    return this.deeds === 0;
  }

  drop(): void {
    this.deeds++;
    this.delays = [];
  }

  delay(ms: number): void {
    if (checkDelay(ms) === 0) return;
    this.deeds++;
    this.delays = this.delays.map((delayMs) => delayMs + ms);
  }

  replace(message: M): void {
    this.message = this.check(message);
    this.isReplaced = true;
    this.deeds++;
  }

  repeat(afterMs: number): void {
    const [first] = this.delays;
    if (first === undefined || this.delays.length > MAX_REPEATS) return;
    this.delays.push(first + checkDelay(afterMs));
    this.deeds++;
  }

  /** Shows it to each hook in turn, until one drops it. */
  pass(runs: readonly Run[], hooksOf: (run: Run) => ((packet: Packet<M>) => void)[]): this {
    for (const run of runs) {
      const before = this.deeds;
      for (const hook of hooksOf(run)) if (this.delays.length > 0) run.guard(() => hook(this));
      if (this.deeds > before) run.acted++;
    }
    return this;
  }
}
