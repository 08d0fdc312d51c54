// `redoubt gateway`: serves the HTTP API and the dashboard until it is stopped.
import { type Command, Option } from 'commander';
import type { Gateway, GatewayOptions } from '../../gateway/gateway.js';
import { errorCode } from '../../topology/input-error.js';
import { type ClientFlags, clientCommand, connectOptions } from '../client-command.js';
import { stopSignal, whenAborted } from '../exit.js';
import { wholeNumber } from '../options.js';
import { print, progress } from '../terminal.js';

const DEFAULT_PORT = 7080;

interface GatewayFlags extends ClientFlags {
  port?: number;
  host: string;
  token?: string;
  allowHost?: string[];
}

/** With no port given, it takes the default, or any other if that one is in use. */
export async function openGateway(
  options: Omit<GatewayOptions, 'port'> & { port?: number },
): Promise<Gateway> {
  const { startGateway } = await import('../../gateway/gateway.js');
  const { dashboardAttacks } = await import('../dashboard-attacks.js');
  const start = (port: number): Promise<Gateway> =>
    startGateway({ ...options, port, attacks: dashboardAttacks(options.keys) });
  if (options.port !== undefined) return start(options.port);
  return start(DEFAULT_PORT).catch((error: Error) => {
    if (errorCode(error.cause) !== 'EADDRINUSE') throw error;
    progress(`Port ${DEFAULT_PORT} is in use, so the gateway takes another. --port chooses one.`);
    return start(0);
  });
}

export function register(program: Command): void {
  const tokenHelp = 'the bearer token that callers must send; the variable keeps it out of `ps`';
  clientCommand(program, 'gateway')
    .description('serve an HTTP API and a dashboard')
    .option(
      '--port <n>',
      `the port (default: ${DEFAULT_PORT}, or any if that is taken)`,
      wholeNumber(0, 65_535),
    )
    .option('--host <address>', 'the address to bind; any but loopback needs a token', '127.0.0.1')
    .addOption(new Option('--token <token>', tokenHelp).env('REDOUBT_GATEWAY_TOKEN'))
    .option('--allow-host <names...>', 'host names that callers may use for it')
    .action(async (flags: GatewayFlags) => {
      const { port, host, token, allowHost: allowedHosts } = flags;
      const stop = stopSignal();
      const gateway = await openGateway({
        ...connectOptions(flags),
        port,
        host,
        token: token || undefined,
        allowedHosts,
      });
      print(`The gateway and dashboard are ready at ${gateway.url}`);
      await whenAborted(stop);
      await gateway.close();
    });
}
