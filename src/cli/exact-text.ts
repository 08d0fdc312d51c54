// Node turns each byte of an argument or variable that is not UTF-8 into U+FFFD, so different keys would become
// one. Such text is refused. A true U+FFFD passes where the system can show the bytes that were given.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { InputError, quote } from '../topology/input-error.js';

const REPLACEMENT = '\ufffd';
const OUR_VARIABLE = /^(REDOUBT_\w+|TMPDIR)$/;
const ADVICE =
  'Keys, names and paths must be UTF-8: convert it with iconv, or check the locale. ' +
  'To store a value of any bytes, use "redoubt put KEY --file PATH", or "--file -" for standard input.';

/** What this process was started with. Undefined if unknown, or if npm has already decoded it once. */
function givenBytes(list: 'cmdline' | 'environ'): Buffer[] | undefined {
  if (/\bredoubt\b/.test(process.env.npm_lifecycle_script ?? '')) return undefined;
  try {
    const items = readFileSync(`/proc/self/${list}`, 'latin1').split('\0').slice(0, -1);
    return items.map((item) => Buffer.from(item, 'latin1'));
  } catch {
    return undefined;
  }
}

function requireExact(text: string, list: 'cmdline' | 'environ', what: string): void {
  if (!text.includes(REPLACEMENT)) return;
  const sources = givenBytes(list)?.filter((bytes) => bytes.toString() === text);
  if (sources?.every((bytes) => isUtf8(bytes))) return;
  const cause = sources
    ? 'is not valid UTF-8'
    : 'holds U+FFFD, which stands for bytes that are not valid UTF-8';
  throw new InputError(`${what} ${cause}. ${ADVICE}`);
}

export function requireExactText(): void {
  for (const text of process.argv.slice(2)) requireExact(text, 'cmdline', `The argument ${quote(text)}`);
  for (const [name, value] of Object.entries(process.env)) {
    if (OUR_VARIABLE.test(name)) requireExact(`${name}=${value}`, 'environ', `The variable ${name}`);
  }
}
