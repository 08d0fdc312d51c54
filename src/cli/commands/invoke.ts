// `redoubt invoke`: runs an operation of the cluster's own state machine.
import type { Command } from 'commander';
import { parseJsonArgument, type WriteFlags, writeCommand, writeWith } from '../client-command.js';
import { print, printableJson } from '../terminal.js';

export function register(program: Command): void {
  writeCommand(program, 'invoke')
    .description("apply an operation to the topology's `app`, and print its result")
    .argument('<json>')
    .action(async (json: string, flags: WriteFlags) => {
      const operation = parseJsonArgument(json);
      const { result } = await writeWith(flags, (client, options) => client.invokeInFull(operation, options));
      print(printableJson(result ?? null));
    });
}
