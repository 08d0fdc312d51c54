// How a command ends. An action fails by throwing: an InputError exits with 2, anything else with 1.
import { isatty } from 'node:tty';
import { CommanderError } from 'commander';
import { InputError } from '../topology/input-error.js';
import { printableLines } from './terminal.js';

export const EXIT = { done: 0, failed: 1, wrongInput: 2 } as const;

/** Says what went wrong, and returns the exit status. */
export function reportFailure(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.wrongInput;
  const isBug = error instanceof TypeError || error instanceof ReferenceError;
  const text = error instanceof Error ? (isBug && error.stack) || error.message : String(error);
  process.stderr.write(`redoubt: ${printableLines(text)}\n`);
  return error instanceof InputError ? EXIT.wrongInput : EXIT.failed;
}

/**
 * Node undoes what `nohup` does to SIGHUP, so we go by its other effect: no output goes to a terminal.
 * Such a process has lost nothing when a terminal closes.
 */
const STOP_SIGNALS: NodeJS.Signals[] =
  isatty(1) || isatty(2) ? ['SIGINT', 'SIGTERM', 'SIGHUP'] : ['SIGINT', 'SIGTERM'];
/** Long enough for an ordinary end to come first. */
const LINGER_MS = 200;

/** Once a command is over, nothing keeps it alive: not a slow lookup, nor a timer that a user's module set. */
export function exitSoon(): void {
  const exit = (): void =>
    void process.stdout.write('', () => process.stderr.write('', () => process.exit()));
  setTimeout(exit, LINGER_MS).unref();
}

/** The signal still ends the process. Returns the function that calls this off. */
export function cleanUpOnSignal(cleanUp: () => void): () => void {
  const callOff = (): void => {
    for (const signal of STOP_SIGNALS) process.off(signal, interrupted);
  };
  const interrupted = (signal: NodeJS.Signals): void => {
    cleanUp();
    callOff();
    process.kill(process.pid, signal);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, interrupted);
  return callOff;
}

/** Aborts on Ctrl-C, SIGTERM or a closed terminal, or when the launcher that started this process is gone. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  process.on('SIGHUP', () => {});
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  if (process.send) {
    process.on('disconnect', stop);
    process.channel?.unref();
    if (!process.connected) stop();
  }
  return controller.signal;
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
