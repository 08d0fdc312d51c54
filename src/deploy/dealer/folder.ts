// Puts a dealing's files into a keys folder, all or nothing, and never over an existing file.
//
// The folder may be a mount point, so it cannot be renamed into place. Files are written to a draft folder
// inside it, and renaming that to `.dealt` commits the dealing; of two dealers, only one can. They then move
// up, `cluster.json` last. After a crash, the next dealer finishes the move, or deals afresh if nothing committed.
import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { errorCode, InputError } from '../../topology/input-error.js';
import { hasKeys } from '../../topology/key-folder.js';
import { CLUSTER_FILE } from '../../topology/key-format.js';

const DRAFT_PREFIX = '.dealing-';
const COMMITTED = '.dealt';

export interface KeyFile {
  name: string;
  content: string | Buffer;
  isSecret: boolean;
}

export function refuseToOverwrite(keysDir: string, names: readonly string[]): void {
  const taken = names.find((name) => existsSync(join(keysDir, name)));
  if (taken === undefined) return;
  throw new InputError(
    `${join(keysDir, taken)} already exists, and the dealer never overwrites. ` +
      'Give --keys another folder, or move the old files away if no cluster needs them.',
  );
}

export function publish(keysDir: string, files: readonly KeyFile[]): void {
  const names = files.map((file) => file.name);
  const draft = mkdtempSync(join(keysDir, DRAFT_PREFIX));
  const clusterFile = files.find((file) => file.name === CLUSTER_FILE);
  try {
    for (const { name, content, isSecret } of files) {
      writeFileSync(join(draft, name), content, { mode: isSecret ? 0o600 : 0o644, flag: 'wx', flush: true });
    }
    syncFolder(draft);
    refuseToOverwrite(keysDir, names);
    renameSync(draft, join(keysDir, COMMITTED));
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    if (!hasKeys(keysDir) && !existsSync(join(keysDir, COMMITTED))) throw error;
  }
  finishDealing(keysDir);
  if (readFileSync(join(keysDir, CLUSTER_FILE), 'utf8') !== clusterFile?.content) {
    throw new InputError(
      `Another dealer filled ${keysDir} first. Its keys are whole: use them, or another folder.`,
    );
  }
}

/** Moves up the files of a committed dealing, and says whether there was one. Any number may run at once. */
export function finishDealing(keysDir: string): boolean {
  const committed = join(keysDir, COMMITTED);
  const isPending = existsSync(join(committed, CLUSTER_FILE)) && !hasKeys(keysDir);
  if (isPending) {
    const others = unlessGone(() => readdirSync(committed))?.filter((name) => name !== CLUSTER_FILE) ?? [];
    for (const names of [others, [CLUSTER_FILE]]) {
      // What came before must be on disk first.
      syncFolder(keysDir);
      for (const name of names) moveUp(keysDir, name);
    }
    syncFolder(keysDir);
  }
  if (hasKeys(keysDir)) {
    const leftovers = readdirSync(keysDir).filter(
      (name) => name === COMMITTED || name.startsWith(DRAFT_PREFIX),
    );
    for (const name of leftovers)
      rmSync(join(keysDir, name), { recursive: true, force: true, maxRetries: 3 });
  }
  return isPending;
}

function moveUp(keysDir: string, name: string): void {
  const source = join(keysDir, COMMITTED, name);
  const isTaken = existsSync(join(keysDir, name));
  if (hasKeys(keysDir) || !existsSync(source)) return;
  if (isTaken) refuseToOverwrite(keysDir, [name]);
  unlessGone(() => renameSync(source, join(keysDir, name)));
}

/** Another dealer may be finishing the same move. */
function unlessGone<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

function syncFolder(path: string): void {
  // Windows cannot open a folder.
  if (process.platform === 'win32') return;
  const descriptor = openSync(path, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
