import { expect, test } from 'vitest';
import { Checkpoints } from '../../src/replica/server/checkpoints.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { DEFAULT_RETENTION } from '../../src/transfer/retention.js';

const at = (slot: number, bytes = 0) => ({ slot, bytes });

test('a restart finds the last checkpoint whole, though a larger one came before, and no change after it', () => {
  const disk = new Overlay(new MemoryDisk());
  const before = new Checkpoints(disk, DEFAULT_RETENTION);
  before.save(at(1), { filler: Buffer.alloc(600_000) });
  const after = new Checkpoints(disk, DEFAULT_RETENTION);
  after.load();
  after.working.put('kept', Buffer.of(1));
  after.save(at(2), { filler: Buffer.of(2) });
  after.working.put('lost', Buffer.of(3));
  expect(after.load()).toMatchObject({ frontier: at(2), machine: { filler: Buffer.of(2) } });
  expect(['kept', 'lost'].map((key) => after.working.get(key))).toEqual([Buffer.of(1), undefined]);
});

test('the next checkpoint is due by the blocks, or bytes, since the one that was loaded', () => {
  const disk = new Overlay(new MemoryDisk());
  new Checkpoints(disk, DEFAULT_RETENTION).save(at(1000, 2 ** 30), {});
  const checkpoints = new Checkpoints(disk, DEFAULT_RETENTION);
  checkpoints.load();
  const frontiers = [at(1511, 2 ** 30), at(1512, 2 ** 30), at(1001, 2 ** 30 + 2 ** 23)];
  expect(frontiers.map((frontier) => checkpoints.isDue(frontier))).toEqual([false, true, true]);
});
