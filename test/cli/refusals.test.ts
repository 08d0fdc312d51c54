// What a new user gets wrong. Each refusal names its cause once, and leaves nothing behind.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { COMMAND_PATH } from '../../src/deploy/launcher/child.js';
import { readTopology } from '../../src/topology/parse.js';
import { redoubt } from '../support/cluster.js';
import { dealCluster } from '../support/dealt.js';
import { scratchFolder, until } from '../support/scratch.js';

let dealt;

beforeAll(async () => {
  dealt = await dealCluster();
});

afterAll(() => dealt?.remove());

/** A folder with `mine.yaml`, its app, a file and a folder. */
function workFolder(app = 'export function apply() {}') {
  const cwd = scratchFolder();
  const sites = 'sites: [{ name: main, servers: 4 }]';
  writeFileSync(join(cwd, 'mine.yaml'), `basePort: ${dealt.basePort}\napp: app.js\n${sites}`);
  writeFileSync(join(cwd, 'app.js'), app);
  writeFileSync(join(cwd, 'file'), '');
  mkdirSync(join(cwd, 'folder'));
  return cwd;
}

async function refusal(cwd, line, env = {}) {
  const before = readdirSync(cwd, { recursive: true });
  const { status, stderr } = await redoubt(line.split(' '), { cwd, env });
  expect(readdirSync(cwd, { recursive: true }), line).toEqual(before);
  expect(stderr.trim().split('\n'), line).toHaveLength(1);
  return `${status} ${stderr}`;
}

test.each(['up', 'keygen', 'compose --out out', 'measure', 'measure --sim'])(
  '%s checks the app before it deals',
  async (command) => {
    const cwd = workFolder('export function apply( {');
    expect(await refusal(cwd, `${command} mine.yaml`, { TMPDIR: join(cwd, 'folder') })).toMatch(
      /^2 .*app\.js/,
    );
  },
);

test.each([
  ['up mine.yaml --data file', /a file is in the way. Give --data/],
  ['keygen mine.yaml --keys file/keys', /a file is in the way. Give --keys/],
  ['keygen folder', /it is a folder. .*one-site/],
  ['verify file --cluster folder', /it is a folder. Give the path of the cluster's cluster.json/],
  ['put key --file folder', /it is a folder/],
  ['get key --keys file', /a file stands where its path needs a folder/],
])('%s', async (line, cause) => {
  expect(await refusal(workFolder(), line)).toMatch(cause);
});

test("an app's top level neither prints into a result nor keeps the command alive", async () => {
  const cwd = workFolder('console.log("loading"); setInterval(() => {}, 1000); export function apply() {}');
  expect(await redoubt(['compose', 'mine.yaml', '--out', 'out'], { cwd })).toEqual({
    status: 0,
    stdout: expect.stringMatching(/^Wrote/),
    stderr: expect.stringMatching(/^loading/),
  });
});

test('up refuses a --port that is taken, or that its servers need', async () => {
  const port = dealt.basePort + 400;
  const holder = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => holder.close());
  expect(await refusal(workFolder(), `up mine.yaml --port ${port}`)).toMatch(/^1 .*in use.*--port/);
  expect(await refusal(workFolder(), `up mine.yaml --port ${dealt.basePort}`)).toMatch(/^2 .*itself needs/);
});

test('with no cluster, every command says so once, and none that a write may take effect', async () => {
  const calls = ['put a b --receipt proof', 'get a', 'watch --from 1'].map((line) => `${line} --timeout 1`);
  const lines = [...calls, 'status --check', 'attack crash', 'attack --stop', 'measure'];
  for (const said of await Promise.all(
    lines.map((line) => refusal(scratchFolder(), line, { REDOUBT_KEYS: dealt.keysDir })),
  )) {
    expect(said).toMatch(/^1 .*No server answered.*nothing is listening/);
    expect(said.match(/Cannot reach/g)).toHaveLength(1);
    expect(said).not.toMatch(/take effect/);
  }
});

test('Ctrl-C leaves no empty receipt', async () => {
  const receipt = join(scratchFolder(), 'proof');
  const child = spawn(process.execPath, [
    COMMAND_PATH,
    'put',
    'a',
    'b',
    '--receipt',
    receipt,
    '--keys',
    dealt.keysDir,
  ]);
  await until('the file is made', () => existsSync(receipt));
  child.kill('SIGINT');
  await once(child, 'exit');
  expect(existsSync(receipt)).toBe(false);
});

test.runIf(process.platform === 'linux')(
  'text that is not UTF-8 is refused, and a true U+FFFD is not',
  () => {
    const shell = (line, npm_lifecycle_script = '') => {
      const env = { ...process.env, REDOUBT_KEYS: '', npm_lifecycle_script };
      const script = `BAD=$(printf 'caf\\351'); GOOD=$(printf '\\357\\277\\275'); ${line}`;
      return spawnSync('sh', ['-c', script, process.execPath, COMMAND_PATH], {
        cwd: scratchFolder(),
        env,
        encoding: 'utf8',
      }).stderr;
    };
    expect(shell('"$0" "$1" put "$GOOD" "$BAD"')).toMatch(/argument "caf.*not valid UTF-8.*--file/);
    expect(shell('REDOUBT_KEYS="$BAD" "$0" "$1" get a')).toMatch(/variable REDOUBT_KEYS is not valid UTF-8/);
    expect(shell('"$0" "$1" put "$GOOD" a')).toMatch(/No cluster has been launched/);
    // By then npx has replaced the bytes.
    expect(shell('"$0" "$1" put "$GOOD" a', 'redoubt')).toMatch(/not valid UTF-8/);
  },
);

test("shipped topologies are found by name from any folder, after the user's own", async () => {
  const cwd = workFolder();
  const home = process.cwd();
  process.chdir(cwd);
  onTestFinished(() => process.chdir(home));
  for (const name of ['one-site', 'one-site.yaml', 'sites/one-site.yaml'])
    expect(readTopology(name).name).toBe('one-site');
  for (const name of ['substation', 'examples/substation/topology.yaml'])
    expect(readTopology(name).app).toMatch(/breakers.js$/);
  expect(() => readTopology('elsewhere/one-site.yaml')).toThrow(/no such file.*three-sites/);
  expect((await redoubt(['compose', 'substation', '--out', 'out'], { cwd })).status).toBe(0);
  writeFileSync('one-site.yaml', 'name: own\nsites: [{ name: main, servers: 4 }]');
  expect(readTopology('one-site').name).toBe('own');
});
