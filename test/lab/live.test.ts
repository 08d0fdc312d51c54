// `redoubt attack` and `redoubt measure` against real processes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { COMMAND_PATH } from '../../src/deploy/launcher/child.js';
import { startGateway } from '../../src/gateway/gateway.js';
import { askLabs, startAttack } from '../../src/lab/attack/operator.js';
import { compileScript } from '../../src/lab/attack/script.js';
import { transpile } from '../../src/server/load-module.js';
import { launchCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

let cluster;

beforeAll(async () => {
  cluster = await launchCluster({}, { lab: true });
});

afterAll(() => cluster?.stop());

test("a lab cluster runs the catalogue and a user's own file, and is measured", async () => {
  const client = await cluster.connect();
  const attacks = async () =>
    (await cluster.status()).servers.flatMap(({ id, attack }) => (attack ? [[id, attack]] : []));

  const [, example] = /```ts\n(.*?)```/s.exec(readFileSync('docs/attacks.md', 'utf8'));
  writeFileSync(join(cluster.dealt.folder, 'slow-leader.ts'), example);
  const started = await cluster.run('attack', 'slow-leader.ts');
  const [, attacker] = /^slow-leader is running on (east-\d)\.\n$/.exec(started.stdout);
  expect(await attacks()).toEqual([[attacker, 'slow-leader']]);
  await until('the slow leader is replaced', async () => {
    await client.add('n', 1);
    return (await cluster.status()).servers.some(({ id, leader }) => leader && id !== attacker);
  });

  const second = attacker === 'east-4' ? 'east-3' : 'east-4';
  expect((await cluster.run('attack', 'censor', '--on', second)).stderr).toMatch(/guarantees no longer hold/);
  expect((await cluster.run('attack', '--stop')).stdout).toMatch(/slow-leader +east-\d +\d+/);
  expect(await attacks()).toEqual([]);

  writeFileSync(
    join(cluster.dealt.folder, 'broken.js'),
    'export default {\n start(server) { server.oops(); } };',
  );
  const broken = await cluster.run('attack', 'broken.js');
  expect([broken.status, broken.stderr]).toEqual([
    1,
    expect.stringMatching(/not a function \(broken.js, line 2\)/),
  ]);

  const measured = await cluster.run(
    'measure',
    '--attack',
    'lying-replies',
    '--seconds',
    '1',
    '--rate',
    '20',
    '--clients',
    '2',
    '--json',
  );
  const result = JSON.parse(measured.stdout);
  expect(result).toMatchObject({
    simulated: false,
    consistent: true,
    attacks: [{ name: 'lying-replies', errors: [] }],
  });
  expect(await client.list('measure/')).toEqual([]);
  expect(await attacks()).toEqual([]);
});

async function runOnLast(name, body, topLevel = '') {
  const text = `${topLevel}\nexport default { start(server) {\n${body}\n} };`;
  await startAttack(
    cluster.control,
    { name, fileName: `${name}.js`, code: transpile(text, `${name}.js`) },
    [3],
  );
  onTestFinished(() => askLabs(cluster.control, [3], { type: 'stop' }));
  return until('the script has failed', async () => {
    expect(cluster.deaths).toEqual([]);
    return (await askLabs(cluster.control, [3], { type: 'report' })).reports.find(({ error }) => error);
  });
}

const THROW = '() => { throw new Error("late"); }';

test.each([
  ['a timeout', `setTimeout(${THROW}, 1);`, /^late \(stray.js, line 3\)/],
  ['an interval', `setInterval(${THROW}, 1);`, /^late .*line 3/],
  ['a tick', `process.nextTick(${THROW});`, /^late/],
  ['a microtask', 'queueMicrotask(() => { throw 7; });', /^7/],
  ['a promise', 'Promise.reject("late");', /^late/],
  ['an async timer', `setImmediate(async ${THROW});`, /^late/],
  [
    'a hook that sets a timer',
    'server.onSend(() => { globalThis.setTimeout(() => { throw null; }); });',
    /^null/,
  ],
  ['an imported timer', `timers.setTimeout(${THROW}, 1);`, /^late/, 'import timers from "node:timers";'],
  [
    'a stream with no listener',
    'fs.createReadStream("no/such/file");',
    /ENOENT/,
    'import fs from "node:fs";',
  ],
  ['its top level', '', /^late .*line 1/, `setTimeout(${THROW}, 1);`],
])('a script that throws in %s stops, and its server goes on', async (_, body, error, topLevel) => {
  const client = await cluster.connect();
  const [report] = await Promise.all([
    runOnLast('stray', body, topLevel).finally(() => client.close()),
    keepBusy(client),
  ]);
  expect(report.error).toMatch(error);
});

async function keepBusy(client) {
  while (await client.add('n', 1).catch(() => false));
}

test("a script's console reaches the log, and does not crowd out its error", async () => {
  const body =
    'for (let n = 0; n < 1000; n++) console.log("line %d", n);\nserver.after(1, () => null.field);';
  const { printed } = await runOnLast('chatty', body, 'console.error("loaded");');
  expect(printed.at(-1)).toBe('line 999');
  await until('the error is logged', () =>
    /chatty has stopped: .*chatty.js, line 4/.test(cluster.log('east-4')),
  );
  const lines = cluster
    .log('east-4')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);
  expect(lines).toEqual(expect.arrayContaining(['chatty: loaded', 'chatty: line 50']));
  expect(lines).not.toContain('chatty: line 500');
});

test("an error that is no script's still ends the process", async () => {
  const loader = new URL('../../dist/lab/attack/script.js', import.meta.url);
  for (const fault of [`setTimeout(${THROW})`, 'Promise.reject(new Error("late"))']) {
    const code = `import { readScript } from '${loader}'; readScript('crash'); ${fault};`;
    const child = spawn(process.execPath, ['--input-type=module', '-e', code]);
    const [stderr, [status]] = await Promise.all([child.stderr.toArray(), once(child, 'exit')]);
    expect([status, stderr.join('')]).toEqual([1, expect.stringContaining('Error: late')]);
  }
});

test('a gateway that starts later shows every attack, at its own time', async () => {
  const startedAt = Date.now();
  await startAttack(
    cluster.control,
    compileScript({ fileName: 'brief.js', text: 'export default { start() {} }' }),
    [2],
  );
  await askLabs(cluster.control, [2], { type: 'stop' });
  expect((await cluster.run('status', '--check', '--timeout', '90')).status).toBe(0);
  const openedAt = Date.now();
  const gateway = await startGateway({ keys: cluster.keysDir, port: 0 });
  onTestFinished(() => gateway.close());
  const [stopped, started] = await until('both are shown', async () => {
    const { timeline } = await (await fetch(`${gateway.url}/dashboard/state`)).json();
    const entries = timeline.filter(({ text }) => text.startsWith('brief'));
    return entries.length === 2 && entries.sort((left, right) => right.text.localeCompare(left.text));
  });
  expect([started.text, stopped.text]).toEqual(['brief started on east-3', 'brief stopped on east-3']);
  expect(started.at).toBeGreaterThanOrEqual(startedAt - 1);
  expect(stopped.at).toBeLessThan(openedAt);
});

test('Ctrl-C during a measurement stops its attack and removes its keys', async () => {
  const client = await cluster.connect();
  const flags = ['--attack', 'lying-replies', '--seconds', '2', '--rate', '50', '--clients', '2'];
  const child = spawn(process.execPath, [COMMAND_PATH, 'measure', '--keys', cluster.keysDir, ...flags]);
  onTestFinished(() => child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  const isAttacked = async () => (await cluster.status()).servers.some(({ attack }) => attack);
  await until('the attack runs', isAttacked);
  expect((await client.list('measure/')).length).toBeGreaterThan(0);
  child.kill('SIGINT');
  expect(await exited).toEqual([0, null]);
  expect([await client.list('measure/'), await isAttacked()]).toEqual([[], false]);
});

test('status --check fails while servers are up but too few to commit', async () => {
  await cluster.launcher.kill('east-1', 'east-2');
  expect(await cluster.run('status', '--check', '--timeout', '2')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/Writes do not commit/),
  });
});

test('a cluster started without --lab refuses', async () => {
  const cluster = await launchCluster();
  onTestFinished(() => cluster.stop());
  for (const args of [
    ['attack', 'crash'],
    ['attack', '--stop'],
    ['measure', '--attack', 'crash'],
  ]) {
    const { status, stderr } = await cluster.run(...args);
    expect([status, stderr]).toEqual([1, expect.stringContaining('not started with --lab')]);
  }
});
