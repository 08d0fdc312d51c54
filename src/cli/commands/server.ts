// `redoubt server ID`: runs one server in this process. Attack code is loaded only under `--lab`.
import type { Command } from 'commander';
import { checkAddressSpace, loadNative } from '../../server/platform.js';
import { exitAfter, type NodeFlags, nodeOptions, withNodeFlags } from '../node-command.js';

const SERVER_MODULE = new URL('../../server/run-server.js', import.meta.url);
const LAB_MODULE = new URL('../../lab/live.js', import.meta.url);

interface Flags extends NodeFlags {
  data?: string;
  lab?: boolean;
  metrics?: boolean;
}

export function register(program: Command): void {
  withNodeFlags(program.command('server'))
    .description('run one server')
    .argument('<id>', 'its name, such as east-1')
    .option('--data <dir>', 'it writes only under DIR/ID (default: data/NAME)')
    .option(
      '--metrics',
      'serve /healthz, /readyz and /metrics on its metrics port, to anyone who can reach it',
    )
    .option('--lab', 'let the operator inject attacks')
    .action(async (id: string, flags: Flags) => {
      const options = nodeOptions(flags);
      // Some releases of Node need WebAssembly just to load their HTTP module.
      checkAddressSpace();
      const { runServer } = await loadNative<typeof import('../../server/run-server.js')>(SERVER_MODULE);
      const labModule = flags.lab && (await loadNative<typeof import('../../lab/live.js')>(LAB_MODULE));
      const lab = labModule ? labModule.createLab : undefined;
      await exitAfter(runServer({ ...options, id, dataDir: flags.data, metrics: flags.metrics, lab }));
    });
}
