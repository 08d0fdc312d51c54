// `redoubt list`: prints the entries under a prefix, one a line, a page at a time.
import type { Command } from 'commander';
import type { ListEntry } from '../../client/types.js';
import { emit, type ReadFlags, readCommand, readOptions, showValue, withClient } from '../client-command.js';
import { printable, printableJson } from '../terminal.js';

export function register(program: Command): void {
  readCommand(program, 'list')
    .description('print the keys that start with a prefix, and their values')
    .argument('[prefix]', '', '')
    .option('--json', 'print one JSON object a line, with exact keys and values')
    .action(async (prefix: string, flags: ReadFlags & { json?: boolean }) => {
      const { entryToJson } = await import('../../client/json.js');
      const line = (entry: ListEntry): string =>
        flags.json
          ? printableJson(entryToJson(entry), 0)
          : `${printable(entry.key)}\t${showValue(entry.value)}`;
      await withClient(flags, async (client) => {
        for await (const page of client.pages(prefix, readOptions(flags))) {
          await emit(page.map((entry) => `${line(entry)}\n`).join(''));
        }
      });
    });
}
