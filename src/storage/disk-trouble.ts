// What a disk's error means, and what its operator should do about it.
import { constants } from 'node:os';
import { errorCode } from '../topology/input-error.js';

export type Trouble = 'full' | 'read-only' | 'failing' | 'slow';

const CODES: [Trouble, string[]][] = [
  ['full', ['ENOSPC', 'EDQUOT', 'EFBIG']],
  ['read-only', ['EROFS']],
  ['slow', ['ETIMEDOUT']],
];

const ADVICE: Record<Trouble, string> = {
  full: 'Free some space, or raise the quota',
  'read-only': 'Check its file system, and mount it for writing',
  failing: "Check the kernel's log, and repair or replace the disk",
  slow: 'Check the disk, and what else is using it',
};

/** The server cannot go on with the files that it has open, although the data may be sound. */
export class DiskLostError extends Error {
  override readonly name = 'DiskLostError';
}

export function troubleOf(error: unknown): Trouble {
  const code = errorCode(error);
  // Node gives an error's name, and LMDB its number.
  const numbers: Record<string, number | undefined> = { ...constants.errno };
  const matches = (name: string): boolean => code === name || code === String(numbers[name]);
  return CODES.find(([, names]) => names.some(matches))?.[0] ?? 'failing';
}

export function describeTrouble(error: unknown): string {
  const trouble = troubleOf(error);
  return `the disk is ${trouble} (${(error as Error).message}). ${ADVICE[trouble]}`;
}

export function diskLost(error: unknown): DiskLostError {
  return new DiskLostError(`${describeTrouble(error)}. Then start the server again.`, { cause: error });
}
