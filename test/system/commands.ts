// Running other programs, each within a time limit, and a stand-in for a fresh clone.
import { execFile } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CHECKOUT = fileURLToPath(new URL('../../', import.meta.url));
const COMMAND_TIMEOUT_MS = 480_000;
const MAX_OUTPUT_BYTES = 64 * 1024 * 1024;

export interface Outcome {
  ok: boolean;
  stdout: string;
  /** Both streams, and why it could not be started. */
  output: string;
}

type Options = { cwd?: string; env?: NodeJS.ProcessEnv };

export function attempt([program = '', ...args]: string[], options: Options = {}): Promise<Outcome> {
  const limits = { timeout: COMMAND_TIMEOUT_MS, maxBuffer: MAX_OUTPUT_BYTES };
  return new Promise((resolve) => {
    const child = execFile(program, args, { ...options, ...limits }, (error, stdout, stderr) =>
      resolve({ ok: !error, stdout, output: stdout + stderr || (error?.message ?? '') }),
    );
    child.stdin?.end();
  });
}

/** Its standard output. Throws if it fails. */
export async function run(command: string[], options: Options = {}): Promise<string> {
  const { ok, stdout, output } = await attempt(command, options);
  if (!ok) throw new Error(`${command.join(' ')} failed:\n${output}`);
  return stdout.trim();
}

/** Copies what git would have, edits that are not yet committed included. */
export async function copyCheckout(folder: string): Promise<void> {
  const listing = await run(['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: CHECKOUT,
  });
  const names = listing.split('\0').filter((name) => name !== '' && existsSync(join(CHECKOUT, name)));
  for (const name of names) cpSync(join(CHECKOUT, name), join(folder, name));
}
