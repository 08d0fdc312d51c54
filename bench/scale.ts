// What grows with the number of writes, and with the number of keys. One site of four.
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DEFAULT_KEYS, fill, keyOf, measure, median, type Window, type Writer } from './load.js';
import { type Redoubt, using, withRedoubt } from './redoubt.js';
import { type Run, rounded } from './results.js';

const TOPOLOGY = 'sites/one-site.yaml';
const COUNTS = [100_000, 1_000_000] as const;
const WRITE_COUNTS = [100_000, 250_000, 500_000, 750_000, 1_000_000];
const CLIENTS = 8;
const DEPTH = 125;

function diskMb({ dataDir }: Redoubt, name: string): number {
  const folder = join(dataDir, name);
  const blocks = readdirSync(folder).reduce((sum, file) => sum + statSync(join(folder, file)).blocks, 0);
  return (512 * blocks) / 1e6;
}

function footprint(redoubt: Redoubt): string {
  const names = redoubt.launcher.running;
  const memoryMb = Math.max(...names.map((name) => redoubt.memoryMb(name)));
  return `${rounded(memoryMb)} MB of memory, ${rounded(Math.max(...names.map((name) => diskMb(redoubt, name))))} MB of disk`;
}

export async function manyWrites(run: Run): Promise<void> {
  await withRedoubt(TOPOLOGY, (redoubt) =>
    using(redoubt.connect(CLIENTS), async (clients) => {
      let written = 0;
      for (const count of WRITE_COUNTS) {
        await fill(clients, count - written, () => keyOf(Math.floor(Math.random() * DEFAULT_KEYS)));
        written = count;
        const name = `After ${rounded(count)} writes to ${rounded(DEFAULT_KEYS)} keys: the largest server`;
        run.row({ name, measured: footprint(redoubt) });
      }
    }),
  );
}

async function timeToReturn(redoubt: Redoubt, isWiped: boolean): Promise<number> {
  const { launcher, dataDir } = redoubt;
  const leader = await redoubt.leader();
  const name = launcher.names.findLast((other) => other !== leader) ?? leader;
  await launcher.kill(name);
  if (isWiped) rmSync(join(dataDir, name), { recursive: true });
  const startedAt = performance.now();
  await launcher.start(name);
  await redoubt.allUp();
  return performance.now() - startedAt;
}

interface Round extends Window {
  /** The mean length of the turns that took a checkpoint. */
  checkpointMs: number;
}

async function roundOf(run: Run, redoubt: Redoubt, clients: Writer[], keys: number): Promise<Round> {
  const before = await redoubt.checkpoints();
  const window = await measure(clients, 2 * run.windowMs, { depth: DEPTH, keys });
  const after = await redoubt.checkpoints();
  return { ...window, checkpointMs: (after.ms - before.ms) / (after.count - before.count) };
}

/** Two clusters, measured in alternating rounds. */
export async function manyKeys(run: Run): Promise<void> {
  const withKeys = (
    keys: number,
    use: (redoubt: Redoubt, clients: Writer[]) => Promise<void>,
  ): Promise<void> =>
    withRedoubt(
      TOPOLOGY,
      (redoubt) =>
        using(redoubt.connect(CLIENTS), async (clients) => {
          await fill(clients, keys, keyOf);
          await use(redoubt, clients);
        }),
      true,
    );
  const [few, many] = COUNTS;
  await withKeys(few, (small, smallClients) =>
    withKeys(many, async (large, largeClients) => {
      const rounds: [Round, Round][] = [];
      for (let round = 0; round < run.rounds; round++) {
        const first = await roundOf(run, small, smallClients, few);
        rounds.push([first, await roundOf(run, large, largeClients, many)]);
      }
      const typical = (side: 0 | 1, key: keyof Round): string =>
        rounded(median(rounds.map((round) => round[side][key])));
      run.row({
        name: 'Ten times the keys: share of throughput kept',
        measured: `${typical(0, 'perSecond')}/s at ${rounded(few)} keys; ${typical(1, 'perSecond')}/s at ${rounded(many)}`,
        figure: median(rounds.map(([first, second]) => second.perSecond / first.perSecond)),
        target: { atLeast: 0.7 },
      });
      for (const [side, keys, redoubt] of [
        [0, few, small],
        [1, many, large],
      ] as const) {
        const size = footprint(redoubt);
        const restartMs = await timeToReturn(redoubt, false);
        const rejoinMs = await timeToReturn(redoubt, true);
        const times = `checkpoint ${typical(side, 'checkpointMs')} ms, longest gap ${typical(side, 'longestPauseMs')} ms, restart ${rounded(restartMs)} ms, rejoin ${rounded(rejoinMs)} ms`;
        run.row({ name: `With ${rounded(keys)} keys`, measured: `${times}; ${size}` });
      }
    }),
  );
}
