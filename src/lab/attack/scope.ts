// Keeps what a script throws or prints with that script, however late it comes. A scope follows the script's
// code through Node's timers, promises and callbacks, so an error that would end the process ends the attack.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Console } from 'node:console';
import { Writable } from 'node:stream';

export interface Scope {
  readonly active: boolean;
  fail(error: unknown): void;
  print(text: string): void;
}

const MAX_WATCHED_FILES = 256;

const storage = new AsyncLocalStorage<Scope>();
/** A listener on somebody else's emitter runs outside its scope, so its error is known by its stack alone. */
const scopesByFile = new Map<string, Scope>();

export function currentScope(): Scope | undefined {
  return storage.getStore();
}

export function within<T>(scope: Scope, action: () => T): T {
  return storage.run(scope, action);
}

/** For the server's own work on a script's behalf: its timers and errors are not the script's. */
export function outside(action: () => void): void {
  storage.exit(action);
}

/** The line of this file that the error came from, if it did. */
export function lineOf(error: unknown, fileName: string): string | undefined {
  const name = fileName.replace(/[^\w]/g, (character) => `\\${character}`);
  const frame = new RegExp(`(?:at |\\()${name}:(\\d+)`);
  try {
    return frame.exec((error as Error).stack ?? '')?.[1];
  } catch {
    return undefined;
  }
}

function uncaught(error: unknown): void {
  const scope = currentScope() ?? [...scopesByFile].find(([file]) => lineOf(error, file))?.[1];
  if (scope) {
    scope.fail(error);
    return;
  }
  // It is no script's, so it takes its usual course.
  process.off('uncaughtException', uncaught).off('unhandledRejection', uncaught);
  process.nextTick(() => {
    throw error;
  });
}

/** To be called before any of the file's code runs. */
export function catchErrorsOf(fileName: string, scope: Scope): void {
  scopesByFile.delete(fileName);
  scopesByFile.set(fileName, scope);
  const [oldest] = scopesByFile.keys();
  if (oldest !== undefined && scopesByFile.size > MAX_WATCHED_FILES) scopesByFile.delete(oldest);
  if (process.listeners('uncaughtException').includes(uncaught)) return;
  process.on('uncaughtException', uncaught).on('unhandledRejection', uncaught);
}

/** The globals that a script gets in place of Node's: a console that reaches the log, and timers that end with it. */
export function scopedGlobals(fallback: Scope): Record<string, unknown> {
  const output = new Writable({
    decodeStrings: false,
    write(text: string, _encoding, done) {
      (currentScope() ?? fallback).print(text.replace(/\n$/, ''));
      done();
    },
  });
  const scoped = <Schedule extends (...args: never[]) => unknown>(schedule: Schedule): Schedule =>
    new Proxy(schedule, {
      apply(_target, _this, [callback, ...rest]) {
        const scope = currentScope() ?? fallback;
        function guarded(this: unknown, ...args: unknown[]): void {
          if (!scope.active) {
            if (schedule === (setInterval as unknown)) clearInterval(handle);
            return;
          }
          try {
            within(scope, () => callback.apply(this, args));
          } catch (error) {
            scope.fail(error);
          }
        }
        const handle: NodeJS.Timeout = Reflect.apply(schedule, undefined, [guarded, ...rest]);
        return handle;
      },
    });
  return {
    console: new Console(output),
    setTimeout: scoped(setTimeout),
    setInterval: scoped(setInterval),
    setImmediate: scoped(setImmediate),
    queueMicrotask: scoped(queueMicrotask),
  };
}

const MAX_EARLY_LINES = 20;

/** A script's top level. What it throws or prints goes to the runs that were started from it. */
export class ModuleScope implements Scope {
  private runs: Scope[] | undefined;
  private readonly earlyLines: string[] = [];
  private failure: { error: unknown } | undefined;

  get active(): boolean {
    return !this.failure && (this.runs?.some(({ active }) => active) ?? true);
  }

  /** Throws if the top level has failed while nothing ran. */
  adopt(run: Scope): void {
    this.runs = [...(this.runs ?? []).filter(({ active }) => active), run];
    for (const line of this.earlyLines.splice(0)) run.print(line);
    if (this.failure) throw this.failure.error;
  }

  fail(error: unknown): void {
    this.failure ??= { error };
    for (const run of this.runs ?? []) run.fail(error);
  }

  print(text: string): void {
    if (this.runs) this.runs.find(({ active }) => active)?.print(text);
    else if (this.earlyLines.length < MAX_EARLY_LINES) this.earlyLines.push(text);
  }
}
