import { expect, test } from 'vitest';
import { MAX_PINNED_LOG_BYTES } from '../../src/transfer/retention.js';
import { Group, signedBy } from './group.js';

test('empty blocks count towards the size at which a peer can no longer pin the log', () => {
  const group = new Group(4, { checkpointBlocks: 1, windowSlots: 2, chunkBytes: 1024 });
  group.run(20);
  for (const other of [0, 2, 3]) group.stop(other);
  const prime = group.prime(1);
  function executeEmptyBlocks(count: number) {
    const goal = prime.state.frontier.slot + count;
    for (let slot = prime.state.frontier.slot + 1; slot <= goal; slot++) {
      const vote = { view: 0, slot, cut: { eligible: [0, 0, 0, 0], time: 0 } };
      const signatures = [0, 2, 3].map((signer) => signedBy(signer, { type: 'commit', ...vote }));
      group.send(0, [1], { type: 'decided', certificate: { ...vote, signatures } });
      group.run(1);
      prime.trimLog(0);
    }
    expect(prime.state.frontier.slot).toBe(goal);
  }

  executeEmptyBlocks(20);
  // This stands for a block whose requests bring the log to just short of the limit.
  prime.state.frontier.bytes = MAX_PINNED_LOG_BYTES - 8192;
  executeEmptyBlocks(2);
  expect(prime.state.logStart).toBe(0);

  executeEmptyBlocks(20);
  expect(prime.state.logStart).toBeGreaterThan(0);
});
