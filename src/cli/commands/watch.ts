// `redoubt watch`: prints changes under a prefix, one a line, until it is stopped.
import type { Command } from 'commander';
import { RedoubtError } from '../../client/errors.js';
import type { Watch, WatchEvent } from '../../client/types.js';
import { type ClientFlags, clientCommand, emit, showValue, withClient } from '../client-command.js';
import { stopSignal } from '../exit.js';
import { wholeNumber } from '../options.js';
import { printable, printableJson, progress } from '../terminal.js';

function columns({ revision, type, key, value }: WatchEvent): string {
  return [revision, type, printable(key), ...(value ? [showValue(value)] : [])].join('\t');
}

function whenReady(watch: Watch, seconds: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const message = `Too few servers answered within ${seconds} s to start the watch. See \`redoubt status\`.`;
    const timer = setTimeout(() => reject(new RedoubtError('TIMEOUT', message)), seconds * 1000);
    watch.ready.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

export function register(program: Command): void {
  clientCommand(program, 'watch')
    .description('print changes to the keys that start with a prefix, as they happen')
    .argument('[prefix]', '', '')
    .option(
      '--from <revision>',
      'start at this revision (default: now)',
      wholeNumber(0, Number.MAX_SAFE_INTEGER),
    )
    .option('--json', 'print one JSON object a line, with exact keys and values')
    .action(async (prefix: string, flags: ClientFlags & { from?: number; json?: boolean }) => {
      const { eventToJson } = await import('../../client/json.js');
      await withClient(flags, async (client) => {
        const fromRevision = flags.from ?? (await client.nextRevision());
        const stop = stopSignal();
        const events = client.watch(prefix, { fromRevision, signal: stop });
        await whenReady(events, flags.timeout).catch((error) => {
          if (!stop.aborted) throw error;
        });
        if (stop.aborted) return;
        progress(`Watching from revision ${fromRevision}. Stop with Ctrl-C.`);
        for await (const event of events) {
          await emit(`${flags.json ? printableJson(eventToJson(event), 0) : columns(event)}\n`);
        }
      });
    });
}
