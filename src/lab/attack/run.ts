// One attack as it runs on one server: its hooks, its count of deeds, and the packets that hooks handle.
// A script that throws is stopped, and takes nothing else with it.
import { inspect } from 'node:util';
import type { ClientMessage, ServerMessage } from '../../service/client-protocol.js';
import type { Message, Packet } from './index.js';
import { lineOf, outside, type Scope, within } from './scope.js';

const MAX_ERROR_CHARACTERS = 1000;
const MAX_REPEATS = 64;
export const MAX_PRINTED_LINES = 10;
export const MAX_PRINTED_CHARACTERS = 200;
const MAX_LOGGED_CHARACTERS = 2000;
const LOG_WINDOW_MS = 10_000;
const MAX_LINES_PER_WINDOW = 100;

export interface RunHost {
  now(): number;
  log(text: string): void;
  /** Called once, when it is stopped or fails. */
  ended(run: Run): void;
}

export interface Traffic {
  send: Message;
  receive: Message;
  request: ClientMessage;
  reply: ServerMessage;
  siteSend: Message;
}

export class Run implements Scope {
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
  /** The last lines that it gave to `console`. */
  readonly printed: string[] = [];
  private window = { endsAt: Number.NEGATIVE_INFINITY, lines: 0 };

  constructor(
    readonly name: string,
    private readonly fileName: string,
    readonly accomplices: readonly number[],
    private readonly host: RunHost,
  ) {}

  guard(action: () => unknown): void {
    if (!this.active) return;
    try {
      const outcome = within(this, action);
      if (!(outcome instanceof Promise)) return;
      outcome.catch(() => {});
      throw new Error('an attack cannot be async; use server.after to wait');
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error: unknown): void {
    if (!this.active) return;
    const line = lineOf(error, this.fileName);
    const message = describe(error).slice(0, MAX_ERROR_CHARACTERS);
    this.error = `${message} (${this.fileName}${line ? `, line ${line}` : ''})`;
    this.end();
  }

  end(): void {
    if (!this.active) return;
    this.active = false;
    outside(() => this.host.ended(this));
  }

  print(text: string): void {
    if (!this.active) return;
    if (this.printed.push(text.slice(0, MAX_PRINTED_CHARACTERS)) > MAX_PRINTED_LINES) this.printed.shift();
    this.log(text);
  }

  /** A hook may run thousands of times a second, so only so many lines are written. */
  log(text: string): void {
    const now = this.host.now();
    if (now >= this.window.endsAt) this.window = { endsAt: now + LOG_WINDOW_MS, lines: 0 };
    if (++this.window.lines > MAX_LINES_PER_WINDOW + 1) return;
    const line =
      this.window.lines > MAX_LINES_PER_WINDOW ? 'is logging too fast, so lines are left out' : text;
    outside(() => this.host.log(`${this.name}: ${line.slice(0, MAX_LOGGED_CHARACTERS)}`));
  }
}

/** A script may throw anything, even a value that throws when it is looked at. */
function describe(error: unknown): string {
  try {
    if (error instanceof Error) return String(error.message);
    return typeof error === 'string' ? error : inspect(error);
  } catch {
    return 'it threw something that cannot be shown';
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
  /** Apart from `message`, which a script can still change into something that cannot be sent. */
  replacement: M | undefined;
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
    this.replacement = this.check(message);
    this.message = this.check(this.replacement);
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
