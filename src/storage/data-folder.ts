// One server's folder. It says whose it is and in what format, one process holds it at a time, and a
// crash at any moment of its creation leaves a folder that the next start completes.
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tryLock } from 'fs-native-extensions';
import { errorCode, InputError, quote } from '../topology/input-error.js';
import { DamageError, expectIntact } from './damage.js';
import { DiskLostError, describeTrouble, troubleOf } from './disk-trouble.js';
import { DISK_FILES, FileDisk } from './file-disk.js';
import { PRIVATE_FILE, syncFolder, writeSynced } from './files.js';
import { HeldFiles } from './held-files.js';

export const DATA_FORMAT = 1;

const IDENTITY_FILE = 'identity.json';
/** Its presence says that the other files hold nothing yet. Renaming it completes the folder. */
const DRAFT_IDENTITY_FILE = 'identity.json.new';
const LOCK_FILE = 'lock';
/** Left by a run that found damage, which the quick check at the next start might not reach. */
const DAMAGE_FILE = 'damaged';

export interface Owner {
  /** Such as `east-1`. */
  server: string;
  /** The cluster's id, in hex. */
  cluster: string;
}

function refusal(path: string, error: unknown): unknown {
  if (error instanceof DamageError) {
    return new Error(
      `The data in ${path} is damaged: ${error.message}. Move that folder away and start the server again: ` +
        'it will fetch the state from its peers. Do not restore it from a backup.',
    );
  }
  if (error instanceof DiskLostError)
    return new Error(`Cannot use the data folder ${path}: ${error.message}`);
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const isDisks = troubleOf(error) !== 'failing' || errorCode(error) === 'EIO';
  const cause = isDisks ? describeTrouble(error) : `${error.message}. Check the path and its permissions`;
  return new Error(`Cannot use the data folder ${path}: ${cause}, or give another --data.`);
}

/**
 * Makes the folder's own name durable, and those above it: this run or one that crashed may have made them.
 * A folder that this user cannot read, or that cannot be synced, is none of those.
 */
function syncAncestors(path: string): void {
  for (let folder = resolve(path); folder !== dirname(folder); folder = dirname(folder)) {
    try {
      // Node 23.0 refuses to open a path that ends in a slash, as the root's does.
      syncFolder(`${folder}/..`);
    } catch (error) {
      if (!['EACCES', 'EPERM', 'EINVAL', 'EROFS'].includes(errorCode(error))) throw error;
    }
  }
}

function readIdentity(path: string): { format?: unknown; server?: unknown; cluster?: unknown } {
  const text = readFileSync(join(path, IDENTITY_FILE), 'utf8');
  try {
    return { ...JSON.parse(text) };
  } catch {
    throw new DamageError(`${IDENTITY_FILE} is not JSON`);
  }
}

function checkIdentity(path: string, owner: Owner): void {
  const { format, server, cluster } = readIdentity(path);
  expectIntact(typeof format === 'number', `${IDENTITY_FILE} states no format`);
  if (format !== DATA_FORMAT) {
    throw new InputError(
      `The data in ${path} has format version ${format}, and this release reads version ${DATA_FORMAT}. ` +
        'Run the release that wrote it, or a later one.',
    );
  }
  expectIntact(typeof server === 'string' && typeof cluster === 'string', `${IDENTITY_FILE} names no owner`);
  if (cluster !== owner.cluster) {
    throw new InputError(
      `The data in ${path} belongs to another cluster: it was written under other keys. ` +
        'Use the keys that it was written under, give another --data, or remove it to start empty.',
    );
  }
  if (server !== owner.server) {
    throw new InputError(
      `The data in ${path} belongs to server ${quote(server)}, not to ${owner.server}. ` +
        `Put back ${owner.server}'s own folder, or move this one away and the server will fetch the state from its peers.`,
    );
  }
}

/** Whether a server has ever started in this folder. */
export function holdsData(path: string): boolean {
  return existsSync(join(path, IDENTITY_FILE));
}

export class DataFolder {
  readonly disk: FileDisk;
  private readonly lock: number | undefined;
  private readonly held: HeldFiles;

  /** Creates the folder if need be. Every error says what to do. Tests shrink a new journal's halves. */
  constructor(
    readonly path: string,
    private readonly owner: Owner,
    halfBytes?: number,
  ) {
    try {
      mkdirSync(path, { recursive: true, mode: 0o700 });
      // The kernel holds this lock and drops it when the process dies, so it can never be stale.
      // Windows locks only a file that is open for more than appending.
      this.lock = openSync(join(path, LOCK_FILE), 'a+', PRIVATE_FILE);
      if (!tryLock(this.lock)) {
        throw new Error(
          `The data folder ${path} is in use by another process. Stop that one, or give another --data.`,
        );
      }
      if (!this.has(IDENTITY_FILE)) this.create(halfBytes);
      checkIdentity(path, owner);
      // The last run may have died between a rename and its sync.
      syncFolder(path);
      if (this.has(DAMAGE_FILE)) throw new DamageError('an earlier run found it so');
      this.held = new HeldFiles(path, [IDENTITY_FILE, LOCK_FILE]);
      this.disk = new FileDisk(path, this.ownerText);
    } catch (error) {
      if (this.lock !== undefined) closeSync(this.lock);
      throw refusal(path, error);
    }
  }

  /** Throws if the folder or any of its files was removed, renamed or replaced, or can no longer be used. */
  check(): void {
    this.disk.check();
    this.held.check();
  }

  /** The error to stop with, if this one is the disk's or the data's. */
  explain(error: unknown): unknown {
    if (error instanceof DamageError) return this.condemn(error);
    return error instanceof DiskLostError ? refusal(this.path, error) : undefined;
  }

  /** Records damage that was found while running, and returns the error to stop with. */
  condemn(damage: DamageError): unknown {
    try {
      writeFileSync(join(this.path, DAMAGE_FILE), `${damage.message}\n`);
    } catch {
      // The next run will come upon the damage as this one did.
    }
    return refusal(this.path, damage);
  }

  close(): void {
    this.disk.close();
    if (this.lock !== undefined) closeSync(this.lock);
  }

  private get ownerText(): string {
    return `${this.owner.cluster} ${this.owner.server}`;
  }

  private has(name: string): boolean {
    return existsSync(join(this.path, name));
  }

  private create(halfBytes: number | undefined): void {
    const holdsNothing = this.has(DRAFT_IDENTITY_FILE) || !DISK_FILES.some((name) => this.has(name));
    expectIntact(holdsNothing, `the file ${IDENTITY_FILE} is missing`);
    const draft = join(this.path, DRAFT_IDENTITY_FILE);
    writeSynced(
      draft,
      Buffer.from(`${JSON.stringify({ format: DATA_FORMAT, ...this.owner }, undefined, 2)}\n`),
    );
    syncFolder(this.path);
    for (const name of [...DISK_FILES, DAMAGE_FILE]) rmSync(join(this.path, name), { force: true });
    FileDisk.create(this.path, this.ownerText, halfBytes);
    syncFolder(this.path);
    syncAncestors(this.path);
    renameSync(draft, join(this.path, IDENTITY_FILE));
  }
}
