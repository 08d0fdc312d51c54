// Tells the server's log what the author of a state machine needs to know: what it prints, where it has a
// bug, and which of its values JSON cannot hold. It only looks on, so no call's result depends on it.
import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { types } from 'node:util';
import type { App, AppStore } from '../service/app.js';
import { placeOf } from './load-module.js';
import type { Log, Severity } from './log.js';

/** Clients can cause lines, so only this many are written in a window. */
export const MAX_LINES = 100;
const WINDOW_MS = 10_000;
const MAX_LINE_LENGTH = 4096;
/** What the engine throws. A plain `Error` is the app's refusal, and its caller's business alone. */
const BUGS = [TypeError, ReferenceError, RangeError, SyntaxError, URIError];

/** Names the first thing that would not come back from JSON as it went in. It runs none of the app's code. */
function lostInJson(whole: unknown): string | undefined {
  // A set visits what is added to it meanwhile, and nothing twice.
  const values = new Set([whole]);
  for (const value of values) {
    if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
    if (typeof value === 'function' || typeof value === 'symbol') return `a ${typeof value}`;
    if (typeof value !== 'object' || value === null || types.isProxy(value)) continue;
    const prototype = Object.getPrototypeOf(value);
    if (![Object.prototype, Array.prototype, null].includes(prototype)) {
      return `an instance of ${Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value?.name ?? 'a class'}`;
    }
    for (const name of Object.keys(value)) {
      const field = Object.getOwnPropertyDescriptor(value, name);
      if (!field || !('value' in field)) continue;
      if (field.value === undefined && Array.isArray(value)) return 'undefined in an array';
      values.add(field.value);
    }
  }
  return undefined;
}

export class AppReporter {
  readonly console = new Console({
    stdout: this.stream('info'),
    stderr: this.stream('warn'),
    colorMode: false,
  });
  private readonly warned = new Set<string>();
  private windowStart = Number.NEGATIVE_INFINITY;
  private lines = 0;

  constructor(
    private readonly fileName: string,
    private readonly log: Log,
  ) {}

  watch(app: App): App {
    const apply: App['apply'] = (store, operation, context) =>
      this.run(() => app.apply(this.watchStore(store), operation, context));
    const query: App['query'] = (store, question, context) =>
      this.run(() => app.query?.(this.watchStore(store as AppStore), question, context));
    return { apply, query: app.query && query };
  }

  private watchStore(store: AppStore): AppStore {
    return {
      ...store,
      put: (key, value) => {
        store.put(key, value);
        this.checkJson('stored', value);
      },
    };
  }

  private run(call: () => unknown): unknown {
    try {
      const result = call();
      if (!types.isPromise(result)) this.checkJson('returned', result);
      return result;
    } catch (thrown) {
      this.looking(() => {
        if (!types.isNativeError(thrown) || !BUGS.some((bug) => thrown instanceof bug)) return;
        this.write(
          'warn',
          `${thrown.name} at ${placeOf(thrown, this.fileName) ?? this.fileName}: ${thrown.message}`,
        );
      });
      throw thrown;
    }
  }

  private checkJson(verb: 'stored' | 'returned', value: unknown): void {
    this.looking(() => {
      const lost = this.warned.has(verb) ? undefined : lostInJson(value);
      if (!lost) return;
      this.warned.add(verb);
      const place = placeOf(new Error(), this.fileName) ?? this.fileName;
      const advice = 'Use only null, booleans, finite numbers, strings, arrays and plain objects';
      this.log.write('warn', `${place} ${verb} ${lost}, which JSON does not keep as it is. ${advice}`, {
        app: true,
      });
    });
  }

  /** A failure to report, as when the stack has run out, must not become the call's result. */
  private looking(report: () => void): void {
    try {
      report();
    } catch {}
  }

  private stream(severity: Severity): Writable {
    return new Writable({
      write: (chunk: Buffer, _, done) => {
        this.looking(() => this.write(severity, chunk.toString().replace(/\n$/, '')));
        done();
      },
    });
  }

  private write(severity: Severity, text: string): void {
    const now = performance.now();
    if (now - this.windowStart >= WINDOW_MS) {
      this.windowStart = now;
      this.lines = 0;
    }
    if (++this.lines <= MAX_LINES) this.log.write(severity, text.slice(0, MAX_LINE_LENGTH), { app: true });
    else if (this.lines === MAX_LINES + 1) {
      this.log.write(
        'warn',
        `The state machine has logged ${MAX_LINES} lines in ${WINDOW_MS / 1000} s. More are dropped`,
      );
    }
  }
}
