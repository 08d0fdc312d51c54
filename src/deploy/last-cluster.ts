// Which cluster was last launched from the current folder, so that commands run there need no --keys.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

const FOLDER = '.redoubt';
const FILE = join(FOLDER, 'last-cluster.json');
const VERSION = 1;

export function rememberLaunch(keysDir: string): void {
  mkdirSync(FOLDER, { recursive: true });
  const draft = `${FILE}.${process.pid}`;
  writeFileSync(draft, `${JSON.stringify({ version: VERSION, keys: resolve(keysDir) })}\n`);
  renameSync(draft, FILE);
}

/** The note is only a convenience, so one that cannot be read counts as none. */
export function lastLaunchedKeys(): string | undefined {
  try {
    const { version, keys } = JSON.parse(readFileSync(FILE, 'utf8'));
    return version === VERSION && typeof keys === 'string' ? keys : undefined;
  } catch {
    return undefined;
  }
}
