// `redoubt delete`: removes a key. One that is already absent is no failure.
import type { Command } from 'commander';
import { type WriteFlags, writeCommand, writeWith } from '../client-command.js';
import { print } from '../terminal.js';

export function register(program: Command): void {
  writeCommand(program, 'delete')
    .description('remove a key')
    .argument('<key>')
    .action(async (key: string, flags: WriteFlags) => {
      const { deleted, revision } = await writeWith(flags, (client, options) => client.delete(key, options));
      print(`${deleted ? 'deleted' : 'already absent'} at revision ${revision}`);
    });
}
