import { expect, onTestFinished, test } from 'vitest';
import { launchCluster } from '../support/cluster.js';

test('a write that times out says whether it was sent, and names a cause once', async () => {
  const cluster = await launchCluster();
  onTestFinished(() => cluster.stop());
  const timeoutMs = 3000;
  const inSession = await cluster.connect({ timeoutMs });
  await expect.poll(() => inSession.put('a', '').catch(() => false), { timeout: 90_000 }).toBeTruthy();
  await cluster.launcher.kill('east-1', 'east-2');
  const late = await cluster.connect({ timeoutMs });
  const failures = [inSession, late].map((client) => client.put('a', '').catch(({ message }) => message));
  const [sent, unsent] = await Promise.all(failures);
  expect(sent).toMatch(/may still take effect/);
  expect(unsent).toMatch(/never sent/);
  expect(unsent.match(/Cannot reach/g)).toHaveLength(1);
});
