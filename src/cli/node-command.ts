// What the commands that run one node share: `server`, `hub` and `forwarder`.
import { type Command, Option } from 'commander';
import type { NodeOptions } from '../server/node-process.js';
import { loadNative } from '../server/platform.js';
import { stopSignal } from './exit.js';
import { keysFolder, keysOption } from './options.js';

export interface NodeFlags {
  keys?: string;
  listen?: string;
}

export function withNodeFlags(command: Command): Command {
  const listen = new Option('--listen <host[:port]>', "listen here, and not at the topology's address");
  return command.addOption(keysOption()).addOption(listen.env('REDOUBT_LISTEN'));
}

export function nodeOptions(flags: NodeFlags): NodeOptions {
  // A log that cannot be written, to a full disk or a closed pipe, is no reason to stop serving.
  process.stderr.on('error', () => {});
  return {
    keysDir: keysFolder(flags),
    listen: flags.listen,
    signal: stopSignal(),
    // A launcher that started this process waits to hear so. If it has gone, the signal says so.
    listening: () => process.send?.('listening', () => {}),
  };
}

/** Once the node has ended and its outcome is reported, no stray timer or lookup keeps the process alive. */
export function exitAfter(run: Promise<void>): Promise<void> {
  return run.finally(() => setImmediate(() => process.exit()));
}

export function registerDevice(program: Command, kind: 'hub' | 'forwarder'): void {
  const command = program
    .command(kind)
    .description(`run a site's ${kind}`)
    .argument('<site>', "the site's name");
  withNodeFlags(command).action(async (site: string, flags: NodeFlags) => {
    const options = nodeOptions(flags);
    const { runDevice } = await loadNative<typeof import('../server/run-device.js')>(
      new URL('../server/run-device.js', import.meta.url),
    );
    await exitAfter(runDevice({ ...options, kind, site }));
  });
}
