// `redoubt attack` and `redoubt measure` against real processes.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { launchCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

test("a lab cluster runs the catalogue and a user's own file, and is measured", async () => {
  const cluster = await launchCluster({}, { lab: true });
  onTestFinished(() => cluster.stop());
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
