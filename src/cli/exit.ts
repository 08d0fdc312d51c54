// How a command ends. An action fails by throwing: an InputError exits with 2, anything else with 1.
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

/** Aborts on Ctrl-C, SIGTERM or a closed terminal, or when the launcher that started this process is gone. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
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
