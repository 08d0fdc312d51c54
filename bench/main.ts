// `npm run bench`: prints one table, and writes it as JSON beside a plot of latency against throughput.
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { Argument, Command } from 'commander';
import { wholeNumber } from '#redoubt/cli/options.js';
import { withEtcd } from './etcd.js';
import { oneSite } from './one-site.js';
import { plotOf } from './plot.js';
import { type Results, type Run, tableOf } from './results.js';
import { manyKeys, manyWrites } from './scale.js';
import { papers } from './simulated.js';
import { threeSites } from './three-sites.js';

const GROUPS = ['one-site', 'three-sites', 'writes', 'keys', 'papers'];

const program = new Command('npm run bench --')
  .addArgument(
    new Argument('[groups...]', 'what to measure')
      .choices(GROUPS)
      .default(GROUPS.slice(0, -1), 'all but the papers, which take half an hour'),
  )
  .option('--seconds <s>', 'the shortest window', wholeNumber(1, 60), 2)
  .option('--rounds <n>', 'windows for each figure', wholeNumber(1, 20), 3)
  .option('--papers <pattern>', 'only the simulated experiments whose names match', '')
  .option('--out <folder>', 'where the JSON and the plot go', 'bench/results')
  .parse();
const options = program.opts<{ seconds: number; rounds: number; papers: string; out: string }>();
const groups: string[] = program.processedArgs[0];

const results: Results = { rows: [], curves: {} };
const run: Run = {
  windowMs: 1000 * options.seconds,
  rounds: options.rounds,
  row(row) {
    results.rows.push(row);
    console.error(
      `${row.name}: ${row.measured}${row.figure === undefined ? '' : ` (${row.figure.toFixed(2)})`}`,
    );
  },
  point(system, inFlight, window) {
    results.curves[system] = [...(results.curves[system] ?? []), { ...window, inFlight }];
  },
};

// Exit handlers stop every process that the run has started.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

if (groups.includes('one-site') || groups.includes('three-sites')) {
  await withEtcd(async (etcd) => {
    if (!etcd)
      console.error("etcd is not installed (Debian's etcd-server has it), so there will be no ratios to it.");
    if (groups.includes('one-site')) await oneSite(run, etcd);
    if (groups.includes('three-sites')) await threeSites(run, etcd);
  });
}
if (groups.includes('writes')) await manyWrites(run);
if (groups.includes('keys')) await manyKeys(run);
if (groups.includes('papers')) papers(run, new RegExp(options.papers));

const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`;
console.log(`${machine}\n\n${tableOf(results.rows)}`);
mkdirSync(options.out, { recursive: true });
writeFileSync(
  join(options.out, 'results.json'),
  `${JSON.stringify({ machine, ...results }, undefined, 2)}\n`,
);
if (Object.keys(results.curves).length > 0)
  writeFileSync(join(options.out, 'latency-throughput.svg'), plotOf(results.curves));
console.error(`Written to ${options.out}`);
