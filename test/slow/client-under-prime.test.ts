import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { verifyReceipt } from '../../src/client/index.js';
import { launchCluster } from '../support/cluster.js';

test('under wide-area Prime a receipt needs two sites of four, and a watch works', async () => {
  const cluster = await launchCluster({ sites: 4, wideArea: 'prime' });
  onTestFinished(() => cluster.stop());
  const client = await cluster.connect({ site: 'west' });
  const events = client.watch('deed');
  const { receipt, revision } = await client.put('deed', 'plot 9', { receipt: true });
  const clusterFile = join(cluster.keysDir, 'cluster.json');
  expect(verifyReceipt(receipt, clusterFile).seals).toHaveLength(2);
  expect(() => verifyReceipt({ ...receipt, seals: receipt.seals.slice(1) }, clusterFile)).toThrow(
    /1 of the 2 seals/,
  );
  expect(await events.next()).toMatchObject({ value: { revision } });
});
