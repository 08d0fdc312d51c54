// `redoubt get`: prints a key's value. A pipe gets its bytes; a terminal gets them made safe to show.
import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { quote } from '../../topology/input-error.js';
import { emit, type ReadFlags, readCommand, readOptions, showValue, withClient } from '../client-command.js';
import { print, printableJson } from '../terminal.js';

export function register(program: Command): void {
  readCommand(program, 'get')
    .description("print a key's value")
    .argument('<key>')
    .option('--raw', 'add no newline, so that a file or pipe gets exactly the value')
    .option('--json', 'print the key, value and revision as JSON')
    .action(async (key: string, flags: ReadFlags & { raw?: boolean; json?: boolean }) => {
      const entry = await withClient(flags, (client) => client.get(key, readOptions(flags)));
      if (!entry) throw new Error(`There is no key ${quote(key)}.`);
      const { value } = entry;
      if (flags.json) {
        const { entryToJson } = await import('../../client/json.js');
        print(printableJson(entryToJson({ key, ...entry }), 0));
      } else if (process.stdout.isTTY) print(isUtf8(value) ? value.toString() : showValue(value));
      else await emit(flags.raw ? value : Buffer.concat([value, Buffer.from([0x0a])]));
    });
}
