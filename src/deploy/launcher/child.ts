// One process that the launcher runs. It is tied to the launcher by an IPC channel, and stops by itself
// when that closes, so not even `kill -9` of the launcher leaves it behind.
import { type ChildProcess, spawn } from 'node:child_process';
import { appendFileSync, renameSync, statSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { InputError } from '../../topology/input-error.js';

/** The compiled command, whether this file runs from dist/ or from src/. */
export const COMMAND_PATH = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));

/** A log file that reaches this size replaces the one older file that is kept. */
const MAX_LOG_BYTES = 8 * 1024 * 1024;
const STOP_GRACE_MS = 5000;
const FAILURE_PREFIX = 'redoubt: ';
const WRONG_INPUT_STATUS = 2;

export interface ChildOptions {
  name: string;
  args: string[];
  env: NodeJS.ProcessEnv;
  logPath: string;
  line(line: string): void;
}

function appendToLog(path: string, line: string): void {
  try {
    if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES) renameSync(path, `${path}.1`);
    appendFileSync(path, `${line}\n`);
  } catch {
    // A log that cannot be written must not stop the cluster.
  }
}

export class Child {
  /** Resolves once its ports are open. Rejects, with its own words, if it exits first. */
  readonly listening: Promise<void>;
  /** Resolves with how it ended. */
  readonly exited: Promise<string>;
  /** Whether the launcher ended it. */
  wasStopped = false;
  private readonly process: ChildProcess;
  private lastWords: string | undefined;

  constructor({ name, args, env, logPath, line }: ChildOptions) {
    const child = spawn(process.execPath, [COMMAND_PATH, ...args], {
      env,
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.process = child;
    createInterface({ input: child.stderr as Readable }).on('line', (text) => {
      if (text.startsWith(FAILURE_PREFIX)) this.lastWords = text.slice(FAILURE_PREFIX.length);
      appendToLog(logPath, text);
      line(text);
    });
    this.exited = new Promise((resolve) => {
      child.on('error', (error) => resolve(error.message));
      child.once('close', (status, signal) => {
        const ending = signal ? `it was ended by ${signal}` : `it exited with status ${status}`;
        resolve(this.lastWords ?? `${ending}; its log is ${logPath}`);
      });
    });
    this.listening = new Promise((resolve, reject) => {
      child.once('message', () => resolve());
      void this.exited.then((how) => {
        const Failure = child.exitCode === WRONG_INPUT_STATUS ? InputError : Error;
        reject(new Failure(`${name} could not start: ${how}`));
      });
    });
  }

  /** Undefined once it has exited. */
  get pid(): number | undefined {
    return this.process.exitCode === null && this.process.signalCode === null ? this.process.pid : undefined;
  }

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  /** Ends it with this signal, or with SIGKILL if that takes too long. */
  async stop(signal: NodeJS.Signals): Promise<void> {
    this.wasStopped = true;
    this.signal(signal);
    // A paused process handles no signal until it runs again.
    if (process.platform !== 'win32') this.signal('SIGCONT');
    const deadline = setTimeout(() => this.signal('SIGKILL'), STOP_GRACE_MS);
    await this.exited;
    clearTimeout(deadline);
  }
}
