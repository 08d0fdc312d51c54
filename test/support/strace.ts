// Runs a program under strace, and reads what it asked of the kernel.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** Under CI a test that needs strace fails without it. Elsewhere it is skipped. */
export const CAN_TRACE =
  Boolean(process.env.CI) || spawnSync('strace', ['-o', '/dev/null', 'true']).status === 0;

/** Node's flags for a process whose file system is to refuse direct transfers. */
export const WITHOUT_DIRECT_IO = ['--require', fileURLToPath(new URL('no-direct-io.cjs', import.meta.url))];

const FILE_CALLS = 'openat,write,writev,pwrite64,pwritev,lseek,fsync,fdatasync,/^rename,/^mkdir';
const SHOWN_BYTES = 8192;

export interface Call {
  thread: number;
  name: string;
  /** In seconds. */
  start: number;
  end: number;
  /** The first argument, if it is a descriptor, and the file behind it. */
  descriptor: number;
  path: string | undefined;
  /** The arguments that are strings or buffers, each cut to SHOWN_BYTES. */
  strings: Buffer[];
  /** All the arguments, as strace shows them. */
  text: string;
  result: number;
}

/** The arguments for strace, up to the program's. */
export function tracing(output: string): string[] {
  const format = ['-qq', '-y', '-xx', '-ttt', '-T', '-s', String(SHOWN_BYTES)];
  return ['-f', '--seccomp-bpf', ...format, '-e', `trace=${FILE_CALLS}`, '-o', output];
}

const unescaped = (text: string) => Buffer.from(text.replaceAll('\\x', ''), 'hex');

/** The calls that succeeded, in the order in which they returned. */
export function readTrace(output: string): Call[] {
  const unfinished = new Map<string, string>();
  const calls: Call[] = [];
  for (const line of readFileSync(output, 'latin1').split('\n')) {
    const [, thread, rest = ''] = /^(\d+) +(.*)$/.exec(line) ?? [];
    if (rest.endsWith(' <unfinished ...>')) {
      unfinished.set(thread, rest.replace(' <unfinished ...>', ''));
      continue;
    }
    const whole = rest.replace(/^\S+ <\.\.\. \w+ resumed>/, () => unfinished.get(thread));
    const [, start, name, text, result, seconds] =
      /^(\S+) (\w+)\((.*)\) += (\d+).* <([\d.]+)>$/.exec(whole) ?? [];
    if (!name) continue;
    const [, descriptor, path] = /^(\d+)<([^>]*)>/.exec(text) ?? [];
    calls.push({
      thread: Number(thread),
      name,
      start: Number(start),
      end: Number(start) + Number(seconds),
      descriptor: Number(descriptor),
      path: path && unescaped(path).toString(),
      strings: [...text.matchAll(/"([^"]*)"/g)].map(([, bytes]) => unescaped(bytes)),
      text,
      result: Number(result),
    });
  }
  return calls;
}
