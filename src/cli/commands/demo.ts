// `redoubt demo`, which is what `npm start` runs: a three-site cluster whose leader turns malicious.
import type { Command } from 'commander';
import { stopSignal } from '../exit.js';
import { wholeNumber } from '../options.js';
import { progress } from '../terminal.js';
import { DEFAULT_TOPOLOGY } from './up.js';

async function demo(seconds: number, signal: AbortSignal): Promise<void> {
  const { interruptibly, measureFresh, printFindings, requireSuccess } = await import('../experiment.js');
  const { readScript } = await import('../../lab/attack/script.js');
  const { readTopology } = await import('../../topology/parse.js');
  const topology = readTopology(DEFAULT_TOPOLOGY);
  const workload = { clients: topology.sites.length, rate: undefined, valueBytes: 200, site: undefined };
  const plan = {
    ...workload,
    phaseMs: seconds * 1000,
    scripts: [readScript('leader-delay')],
    inTurn: false,
    on: '@leader',
  };
  progress(
    'Three sites, 50 ms apart, with a client writing at each. Midway, the leader of the leading site\n' +
      'turns malicious, and delays its proposals as long as it can without being replaced.\n',
  );
  await interruptibly(signal, async () => {
    const findings = await measureFresh(topology, plan, signal);
    printFindings(findings);
    requireSuccess(findings);
    progress('\nEverything has stopped. Next, try "redoubt up --lab" and "redoubt attack --list".');
  });
}

export function register(program: Command): void {
  program
    .command('demo')
    .description('launch three sites, attack their leader, and show latency before, under and after')
    .option('--seconds <s>', "each phase's length", wholeNumber(1, 3600), 5)
    .action((flags: { seconds: number }) => demo(flags.seconds, stopSignal()));
}
