// The error for wrong usage or input. Its message is for the user: what was wrong, where, and what to do.

/** The command line exits with status 2 on this, and with 1 on any other error. */
export class InputError extends Error {
  override readonly name = 'InputError';
}

const MAX_QUOTED_CHARACTERS = 60;

/** Someone else's text, made short and safe to show on a terminal. */
export function quote(text: string): string {
  const short = text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text;
  return `"${printable(short)}"`;
}

/** Spells out control and invisible characters. */
export function printable(text: string): string {
  return text.replace(
    /[\p{C}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`,
  );
}

/** A system error's code, such as ENOENT. */
export function errorCode(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : 'unknown error';
}

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'there is no such file',
  ENOTDIR: 'a file stands where its path needs a folder',
  EISDIR: 'it is a folder',
  EEXIST: 'it exists',
  EACCES: 'this user has no permission',
  EPERM: 'this user has no permission',
  EROFS: 'the disk is read-only',
  ENOSPC: 'the disk is full',
  ENAMETOOLONG: 'its name is too long',
  ELOOP: 'its links go round in a circle',
};

/** Why a file could not be read or written, in words. */
export function fileProblem(error: unknown): string {
  return FILE_PROBLEMS[errorCode(error)] ?? errorCode(error);
}
