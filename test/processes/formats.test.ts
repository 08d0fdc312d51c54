import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { FORMATS } from '../compat/formats.js';
import { clusterIn, expectKilledClusterToGoOn } from '../compat/stored-cluster.js';
import { scratchFolder, until } from '../support/scratch.js';

const FIXTURES = join(import.meta.dirname, '../fixtures');

async function unpack(archive: string, kind: string) {
  const scratch = scratchFolder();
  execFileSync('tar', ['--no-same-owner', '-xzf', join(FIXTURES, archive), '-C', scratch, kind]);
  const folder = join(scratch, kind);
  const cluster = await clusterIn(folder);
  return { cluster, expected: JSON.parse(readFileSync(join(folder, 'expected.json'), 'utf8')) };
}

describe.each(readdirSync(FIXTURES).filter((name) => name.endsWith('.tar.gz')))('%s', (archive) => {
  test('a cluster of one site opens whole, and goes on', async () => {
    const { cluster, expected } = await unpack(archive, 'flat');
    await cluster.launcher.start(...cluster.launcher.names);
    expect((await cluster.settled()).servers[0]).toMatchObject(expected);
    const client = await cluster.connect();
    expect(await client.list('key/')).toHaveLength(2500);
    expect((await client.get('colour'))?.value.toString()).toBe('grün');
    expect(await client.get('last')).toEqual({ value: Buffer.of(0, 255), revision: expected.executed });
    expect(await client.add('visits', 1)).toBe(42);
  });

  test.each(['paxos', 'prime'])('a server under %s opens with the digest that it had', async (kind) => {
    const { cluster, expected } = await unpack(archive, kind);
    await cluster.launcher.start('east-1');
    const server = await until('it answers', async () =>
      (await cluster.status()).servers.find(({ up }) => up),
    );
    expect(server).toMatchObject({ id: 'east-1', ...expected });
  });
});

test.each(FORMATS)('one site that was killed under load in $name opens whole, and goes on', ({ folder }) =>
  expectKilledClusterToGoOn(folder, 'flat'),
);
