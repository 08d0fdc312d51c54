// `redoubt query`: asks the cluster's own state machine a question.
import type { Command } from 'commander';
import {
  parseJsonArgument,
  type ReadFlags,
  readCommand,
  readOptions,
  withClient,
} from '../client-command.js';
import { print, printableJson } from '../terminal.js';

export function register(program: Command): void {
  readCommand(program, 'query')
    .description("ask the topology's `app` a question, and print its answer")
    .argument('[json]', '', 'null')
    .action(async (json: string, flags: ReadFlags) => {
      const question = parseJsonArgument(json);
      const answer = await withClient(flags, (client) => client.query(question, readOptions(flags)));
      print(printableJson(answer ?? null));
    });
}
