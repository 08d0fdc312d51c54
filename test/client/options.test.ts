import { expect, onTestFinished, test, vi } from 'vitest';
import { ClusterClient } from '../../src/client/cluster-client.js';
import { connect } from '../../src/client/index.js';

/** The warnings that calls cause. The calls themselves are never answered. */
function setUp() {
  const emitWarning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => emitWarning.mockRestore());
  const driver = { call: vi.fn(() => new Promise(() => {})) };
  const client = new ClusterClient(driver, undefined, 0);
  return { client, driver, warnings: () => emitWarning.mock.calls.map(([message]) => message) };
}

test('an unknown option is named once, and the call goes ahead', async () => {
  const { client, driver, warnings } = setUp();
  client.add('n', 1, { idempotencykey: 'k' });
  client.add('n', 1, { idempotencykey: 'k' });
  client.get('n', { consistancy: 'local' });
  client.list('', { limit: 5 });
  client.listPage('', { start: 'a' });
  client.watch('', { from: 5 });
  client.put('n', '', 'key');
  await connect({ timeout: 5 }).catch(() => {});
  expect(driver.call).toHaveBeenCalledTimes(7);
  expect(
    warnings()
      .map((warning) => /^Ignored (.*?):/.exec(warning)[1])
      .sort(),
  ).toEqual([
    'a string given in place of options',
    ...['consistancy', 'from', 'idempotencykey', 'limit', 'start', 'timeout'].map(
      (name) => `the option "${name}"`,
    ),
  ]);
  expect(warnings()[0]).toMatch(/idempotencyKey/);
});

test('known options cause no warning', () => {
  const { client, warnings } = setUp();
  client.txn({}, { receipt: true, idempotencyKey: 'k' });
  client.listPage('', { after: 'a', limit: 1, consistency: 'local' });
  client.query(null, { consistency: 'local' });
  client.watch('', { fromRevision: undefined, signal: undefined });
  expect(warnings()).toEqual([]);
});
