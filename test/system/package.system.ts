// The package as its users get it: installed outside the checkout, from a tarball and from git, on each Node.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { readPacked } from '../compat/packed.js';
import { launchChromium } from '../support/chromium.js';
import { openVerifier } from '../support/import-map.js';
import { claimPorts } from '../support/ports.js';
import { until } from '../support/scratch.js';
import { attempt, CHECKOUT, copyCheckout, run } from './commands.js';

const NODE_VERSIONS = ['20', '24'];
const INSTALL = ['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline'];
const PROGRAM = `
import { type Client, connect, RedoubtError } from 'redoubt-bft';
import { type Attack, defineAttack } from 'redoubt-bft/attack';

const attack: Attack = defineAttack({
  description: 'drops proposals',
  start: (server) => server.onSend((packet) => packet.message.type === 'proposal' && packet.drop()),
});
const client: Client = await connect({ keys: 'keys/small', timeoutMs: 120_000 });
await client.put('colour', 'green');
const value: Buffer | undefined = (await client.get('colour'))?.value;
// @ts-expect-error The declarations are real: a key is text.
const refusal = await client.get(7).catch((error) => error instanceof RedoubtError && error.code);
await client.close();
console.log(String(value), refusal, attack.description, process.versions.node.split('.')[0]);
`;
const AUDIT = `
import { type VerifiedReceipt, VerifyError, verifyReceipt } from 'redoubt-bft/verify';

export const audit = (receipt: string, cluster: string): VerifiedReceipt => verifyReceipt(receipt, cluster);
export const isForged = (error: unknown) => error instanceof VerifyError && error.code === 'BAD_RECEIPT';
// @ts-expect-error The declarations bring in none of Node's types.
export type Bytes = Buffer;
`;

const scratch = mkdtempSync(join(tmpdir(), 'redoubt-package-'));
const sources: Record<string, string> = {};
let packed: string[];

function newProject(name: string): string {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  return folder;
}

/** A user's shell: that Node first, and nothing that `npm run` added for the checkout. */
function environment(version: string): NodeJS.ProcessEnv {
  const inherited = process.env.PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'));
  const PATH = [join(scratch, `node-${version}/node_modules/node/bin`), ...inherited].join(delimiter);
  const kept = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(reg|cache))|NODE_ENV)/.test(name),
  );
  return { ...Object.fromEntries(kept), PATH };
}

beforeAll(async () => {
  const clone = join(scratch, 'clone');
  await copyCheckout(clone);
  const git = [
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    '-c',
    'commit.gpgsign=false',
  ];
  for (const step of [['init'], ['add', '.'], ['commit', '-m', 'Test']])
    await run([...git, ...step], { cwd: clone });
  sources.git = `git+${pathToFileURL(clone)}`;

  for (const version of NODE_VERSIONS)
    await run([...INSTALL, `node@${version}`], { cwd: newProject(`node-${version}`) });
  mkdirSync(join(clone, 'compose/client-keys'));
  writeFileSync(
    join(clone, 'compose/client-keys/operator.json'),
    'A secret that must stay out of the package.',
  );
  const [tarball] = JSON.parse(await run(['npm', 'pack', '--json'], { cwd: clone, env: environment('20') }));
  sources.tarball = join(clone, tarball.filename);
  packed = tarball.files.map(({ path }) => path);
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

it('is built when packed in a fresh clone, and holds no keys or tests', () => {
  const shipped = ['dist/cli/main.js', 'docs/operations.md', 'examples/substation/topology.yaml'];
  expect(packed).toEqual(expect.arrayContaining(shipped));
  expect(packed.filter((path) => /^(keys|data|test)\/|client-keys|tsbuildinfo/.test(path))).toEqual([]);
});

it("has a verifier that compiles without Node's types, and runs in Chromium under an import map", async () => {
  const cwd = newProject('auditor');
  const options = { cwd, env: environment('20') };
  await run([...INSTALL, '--ignore-scripts', sources.tarball], options);
  writeFileSync(join(cwd, 'audit.ts'), AUDIT);
  const compiler = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
  await run(['node', compiler, '--strict', '--module', 'nodenext', '--lib', 'es2022', 'audit.ts'], options);

  const { files, acknowledged } = readPacked(join(CHECKOUT, 'test/fixtures/format-1/killed-paxos.bin'));
  const cluster = files.find(({ name }) => name === 'keys/cluster.json').start.toString();
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await openVerifier(browser, (path) => join(cwd, path));
  const inputs = [acknowledged.once.receipt, cluster];
  const revision = await page.evaluate((given) => window.verifyReceipt(...given).revision, inputs);
  expect(revision).toBe(acknowledged.once.revision);
});

describe('installed globally from git', () => {
  async function install(name: string, flags: string[]) {
    const options = { cwd: scratch, env: environment('24') };
    const prefix = join(scratch, name);
    const outcome = await attempt(
      [...INSTALL, '--global', '--prefix', prefix, ...flags, sources.git],
      options,
    );
    return outcome.ok ? run([join(prefix, 'bin/redoubt'), '--help'], options) : outcome.output;
  }

  it('has its command', async () => {
    expect(await install('copied', ['--install-links'])).toMatch(/^Usage: redoubt/);
  });

  it('without --install-links, has its command or asks for that flag', async () => {
    expect(await install('linked', [])).toMatch(/^Usage: redoubt|This npm needs --install-links/);
  });
});

describe.each(NODE_VERSIONS.flatMap((version) => ['tarball', 'git'].map((source) => [source, version])))(
  'installed from %s, on Node %s',
  (source, version) => {
    const cwd = newProject(`${source}-${version}`);
    const options = { cwd, env: environment(version) };
    const redoubt = join(cwd, 'node_modules/.bin/redoubt');
    beforeAll(() => run([...INSTALL, sources[source]], options).then(() => {}));

    it('runs the demo', async () => {
      const report = await run([redoubt, 'demo', '--seconds', '2'], options);
      for (const phase of ['baseline', 'attack', 'recovery']) expect(report.toLowerCase()).toContain(phase);
    });

    it('compiles and runs a TypeScript program against `redoubt up`, and serves the dashboard', async () => {
      writeFileSync(join(cwd, 'program.ts'), PROGRAM);
      const compiler = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
      await run(
        ['node', compiler, '--strict', '--module', 'nodenext', '--target', 'es2022', 'program.ts'],
        options,
      );

      const { basePort, release } = await claimPorts();
      writeFileSync(join(cwd, 'small.yaml'), `basePort: ${basePort}\nsites: [{ name: east, servers: 4 }]\n`);
      const cluster = spawn(redoubt, ['up', 'small.yaml'], options);
      const exited = once(cluster, 'exit');
      onTestFinished(async () => {
        cluster.kill();
        await exited;
        release();
      });
      let output = '';
      for (const stream of [cluster.stdout, cluster.stderr]) stream.on('data', (chunk) => (output += chunk));
      const url = await until('the cluster is ready', () => {
        if (cluster.exitCode !== null) throw new Error(output);
        return output.includes('ready') && /http:\/\/127\.0\.0\.1:\d+/.exec(output)?.[0];
      });
      expect(await run(['node', 'program.js'], options)).toBe(`green INVALID drops proposals ${version}`);
      for (const path of ['/', '/dashboard/uplot.js', '/dashboard/modules/@noble/hashes/sha2.js'])
        expect((await fetch(url + path)).status).toBe(200);
    });

    it('writes Compose files with all that their image is built from', async () => {
      await run([redoubt, 'compose', 'small.yaml', '--out', 'out'], options);
      const context = join(cwd, 'out/image');
      const dockerfile = readFileSync(join(context, 'compose/Dockerfile'), 'utf8');
      const needed = /--parents (.*) \/package/.exec(dockerfile)[1].split(' ');
      expect(readdirSync(context, { recursive: true })).toEqual(expect.arrayContaining(needed));
      const inContext = { ...options, cwd: context };
      await run(['npm', 'ci', '--omit=dev', '--ignore-scripts', '--no-audit', '--prefer-offline'], inContext);
      expect(await run(['node', 'dist/cli/main.js', 'attack', '--list'], inContext)).toContain(
        'leader-delay',
      );
    });
  },
);
