// What the commands that act as a client share: their options, a client that is always closed, and output.
import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { ClusterClient } from '../client/cluster-client.js';
import { RedoubtError } from '../client/errors.js';
import type { ConnectOptions, ReadOptions, WriteOptions, Written } from '../client/types.js';
import { errorCode, fileProblem, InputError } from '../topology/input-error.js';
import { cleanUpOnSignal } from './exit.js';
import { type ClusterOptions, keysFolder, keysOption, siteOption, timeoutOption } from './options.js';
import { printable } from './terminal.js';

export interface ClientFlags extends ClusterOptions {
  client?: string;
  timeout: number;
  trustOwnSite?: boolean;
}

export interface ReadFlags extends ClientFlags {
  local?: boolean;
}

export interface WriteFlags extends ClientFlags {
  receipt?: string;
  idempotencyKey?: string;
}

export function clientCommand(program: Command, name: string): Command {
  return program
    .command(name)
    .addOption(keysOption())
    .addOption(siteOption())
    .option('--client <name>', 'the identity to act as (default: the first that may write)')
    .addOption(timeoutOption())
    .option('--trust-own-site', 'under wide-area Prime, believe this site alone');
}

export function readCommand(program: Command, name: string): Command {
  return clientCommand(program, name).option('--local', 'ask this site only; the answer may be stale');
}

export function writeCommand(program: Command, name: string): Command {
  return clientCommand(program, name)
    .option('--receipt <file>', 'save a signed proof of the result in this new file')
    .option('--idempotency-key <key>', 'a name for this write, which makes repeating it safe');
}

export function connectOptions(flags: ClientFlags): ConnectOptions {
  const { site, client, trustOwnSite } = flags;
  return { keys: keysFolder(flags), site, client, trustOwnSite, timeoutMs: flags.timeout * 1000 };
}

export function readOptions(flags: ReadFlags): ReadOptions {
  return { consistency: flags.local ? 'local' : 'linearizable' };
}

export async function withClient<T>(
  flags: ClientFlags,
  use: (client: ClusterClient) => Promise<T>,
): Promise<T> {
  const { openClient } = await import('../client/open.js');
  const { awaitAnyServer } = await import('./reachable.js');
  const options = connectOptions(flags);
  const dueAt = performance.now() + flags.timeout * 1000;
  const client = await openClient(options);
  try {
    await awaitAnyServer(options.keys, client, dueAt - performance.now());
    return await use(client);
  } catch (error) {
    if (!(error instanceof RedoubtError)) throw error;
    const message = `${error.code}: ${printable(error.message)}`;
    throw error.code === 'INVALID' || error.code === 'TOO_LARGE'
      ? new InputError(message)
      : new Error(message);
  } finally {
    await client.close();
  }
}

function createFile(path: string): number {
  try {
    return openSync(path, 'wx');
  } catch (error) {
    const cause = errorCode(error) === 'ENOENT' ? 'its folder does not exist' : fileProblem(error);
    throw new InputError(`Cannot create ${path}: ${cause}. Nothing was written; choose another file.`);
  }
}

/** Makes a write. The receipt's file is created first, so that a wrong path cannot cost the receipt. */
export async function writeWith<T extends Written>(
  flags: WriteFlags,
  write: (client: ClusterClient, options: WriteOptions) => Promise<T>,
): Promise<T> {
  const { receipt: path, idempotencyKey } = flags;
  if (path === undefined) return withClient(flags, (client) => write(client, { idempotencyKey }));
  const file = createFile(path);
  const keepFile = cleanUpOnSignal(() => rmSync(path, { force: true }));
  try {
    const written = await withClient(flags, (client) => write(client, { idempotencyKey, receipt: true }));
    writeFileSync(file, `${JSON.stringify(written.receipt, undefined, 2)}\n`);
    return written;
  } catch (error) {
    rmSync(path);
    throw error;
  } finally {
    keepFile();
    closeSync(file);
  }
}

/** A value on one line, with bytes that are not text written as escapes. */
export function showValue(value: Buffer): string {
  if (isUtf8(value)) return printable(value.toString());
  return printable(
    value.toString('latin1').replace(/[\xa0-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`),
  );
}

/** Waits while the reader is behind, so that a long output is never held in memory. */
export async function emit(output: string | Buffer): Promise<void> {
  if (!process.stdout.write(output)) await new Promise((resolve) => process.stdout.once('drain', resolve));
}

export function parseJsonArgument(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new InputError(
      `The argument is not JSON: ${(error as Error).message}. Quote it, as in '{"a": 1}'.`,
    );
  }
}
