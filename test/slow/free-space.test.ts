import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { launchCluster } from '../support/cluster.js';

const MEBIBYTE = 1024 * 1024;

test('a server gives back the space of what was deleted when it starts', async () => {
  const cluster = await launchCluster();
  onTestFinished(() => cluster.stop());
  const size = () => statSync(join(cluster.dealt.dataDir, 'east-2', 'state.mdb')).size / MEBIBYTE;
  const client = await cluster.connect();
  const keys = Array.from({ length: 60 }, (_, index) => `large ${index}`);
  await client.put('kept', 'whole');
  for (const key of keys) await client.put(key, Buffer.alloc(1_000_000, key));
  for (const key of keys) await client.delete(key);
  await cluster.settled();
  expect(size()).toBeGreaterThan(90);

  await cluster.launcher.restart('east-2');
  // The log of blocks and the watch log keep 16 MiB each, and the file has room for its next transaction.
  expect(size()).toBeLessThan(60);
  expect(String((await client.get('kept')).value)).toBe('whole');
  await cluster.settled();
});
