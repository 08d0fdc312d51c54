// `redoubt put`: sets a key, from an argument or from the exact bytes of a file.
import { createReadStream } from 'node:fs';
import type { Command } from 'commander';
import { fileProblem, InputError } from '../../topology/input-error.js';
import { type WriteFlags, writeCommand, writeWith } from '../client-command.js';
import { print } from '../terminal.js';

/** Stops just past the limit, which is enough for the client to refuse the value. */
async function readValue(path: string): Promise<Buffer> {
  const { MAX_PAYLOAD_BYTES } = await import('../../service/calls.js');
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_PAYLOAD_BYTES) break;
    }
  } catch (error) {
    throw new InputError(`Cannot read ${path}: ${fileProblem(error)}. Give --file a readable file, or "-".`);
  }
  return Buffer.concat(chunks);
}

export function register(program: Command): void {
  writeCommand(program, 'put')
    .description('set a key, and print the revision of the write')
    .argument('<key>')
    .argument('[value]')
    .option('--file <path>', 'take the value from a file, or from standard input with "-"')
    .action(async (key: string, text: string | undefined, flags: WriteFlags & { file?: string }) => {
      if ((text === undefined) === (flags.file === undefined)) {
        throw new InputError('Give the value once: either as an argument, or with --file.');
      }
      const value = text ?? (await readValue(flags.file ?? '-'));
      const { revision } = await writeWith(flags, (client, options) => client.put(key, value, options));
      print(`revision ${revision}`);
    });
}
