// Warns of options that the library does not know. A misspelt one is otherwise ignored without a word, and
// a refusal would break programs that pass more than they need.
import { dropOldest } from '../base/bounded.js';
import type { ConnectOptions, PageOptions, ReadOptions, WatchOptions, WriteOptions } from './types.js';

const MAX_REMEMBERED_WARNINGS = 256;

const KNOWN = {
  connect: ['keys', 'site', 'client', 'timeoutMs', 'trustOwnSite'] satisfies (keyof ConnectOptions)[],
  'a read': ['consistency'] satisfies (keyof ReadOptions)[],
  listPage: ['consistency', 'after', 'limit'] satisfies (keyof PageOptions)[],
  'a write': ['receipt', 'idempotencyKey'] satisfies (keyof WriteOptions)[],
  watch: ['fromRevision', 'signal'] satisfies (keyof WatchOptions)[],
};

const warned = new Set<string>();

function warnOnce(message: string): void {
  if (warned.has(message)) return;
  dropOldest(warned.add(message), MAX_REMEMBERED_WARNINGS);
  process.emitWarning(message, { type: 'RedoubtWarning', code: 'REDOUBT_UNKNOWN_OPTION' });
}

export function warnOfUnknown(options: unknown, taker: keyof typeof KNOWN): void {
  if (options === undefined || options === null) return;
  const known: string[] = KNOWN[taker];
  const ignored =
    typeof options === 'object'
      ? Object.keys(options).flatMap((name) =>
          known.includes(name) ? [] : `the option ${JSON.stringify(name)}`,
        )
      : [`a ${typeof options} given in place of options`];
  for (const what of ignored) warnOnce(`Ignored ${what}: ${taker} takes { ${known.join(', ')} }.`);
}
