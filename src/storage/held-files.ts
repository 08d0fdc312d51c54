// An open file stays writable after it is removed, renamed or replaced, but the next start would not find
// what was written. So a running server keeps checking that its files are still under their names.
import { type BigIntStats, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { errorCode } from '../topology/input-error.js';
import { expectIntact } from './damage.js';
import { DiskLostError, diskLost } from './disk-trouble.js';

function displaced(name: string, how: string): DiskLostError {
  return new DiskLostError(
    `its file ${name} was ${how} while the server ran. If it was only moved, move it back and start the ` +
      'server again. Otherwise start it with no folder, and it will fetch the state from its peers. ' +
      'Do not restore it from a backup.',
  );
}

function look(path: string, name: string): BigIntStats {
  try {
    return statSync(path, { bigint: true });
  } catch (error) {
    const isGone = ['ENOENT', 'ENOTDIR', 'ESTALE'].includes(errorCode(error));
    throw isGone ? displaced(name, 'removed or renamed') : diskLost(error);
  }
}

export class HeldFiles {
  private readonly files: { name: string; path: string; first: BigIntStats }[];

  constructor(folder: string, names: readonly string[]) {
    this.files = names.map((name) => {
      const path = resolve(join(folder, name));
      return { name, path, first: look(path, name) };
    });
  }

  /** Checks one file, or all of them. */
  check(only?: string): void {
    for (const { name, path, first } of this.files) {
      if (only !== undefined && name !== only) continue;
      const { dev, ino, size } = look(path, name);
      if (dev !== first.dev || ino !== first.ino) throw displaced(name, 'replaced');
      expectIntact(size >= first.size, `the file ${name} was cut short while the server ran`);
    }
  }
}
