// Every sync that storage needs, seen from the kernel's side.
import { execFileSync } from 'node:child_process';
import fs, { realpathSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { BLOCK_BYTES, BlockFile } from '../../src/storage/block-file.js';
import { Durability } from '../support/durability.js';
import { scratchFolder } from '../support/scratch.js';
import { CAN_TRACE, readTrace, tracing, WITHOUT_DIRECT_IO } from '../support/strace.js';

const STEPS = 'small restart merge merge merge restart small large small delete compact small merge'.split(
  ' ',
);

test.runIf(CAN_TRACE).each([
  ['direct', [], 'directRecords'],
  ['buffered', WITHOUT_DIRECT_IO, 'bufferedRecords'],
])('with %s writes, no step relies on what a power cut would lose', (_, flags, kind) => {
  const scratch = realpathSync(scratchFolder());
  const [folder, trace] = [join(scratch, 'data/test/east-1'), join(scratch, 'trace')];
  const program = [process.execPath, ...flags, 'test/storage/workload.js', folder, ...STEPS];
  const output = execFileSync('strace', [...tracing(trace), ...program], { encoding: 'utf8' });
  expect(output).not.toMatch(/held|stopped/);

  const disk = new Durability(folder);
  let promises = 0;
  for (const call of readTrace(trace)) {
    disk.follow(call);
    if (call.name !== 'write' || call.descriptor !== 1) continue;
    if (String(call.strings[0]) === 'killed\n') disk.killed();
    else disk.promised();
    promises++;
  }
  expect([...disk.faults]).toEqual([]);
  expect(promises).toBe(output.trim().split('\n').length);
  expect(disk.seen).toMatchObject({ [kind]: disk.records.length, renames: 2, mergesByThread: 4 });
  expect(disk.seen.reusedHalves).toBeGreaterThan(2);
});

test('a block is written through a descriptor that syncs, or is synced before the write returns', () => {
  const path = join(scratchFolder(), 'blocks');
  fs.writeFileSync(path, Buffer.alloc(BLOCK_BYTES));
  const [open, sync] = [vi.spyOn(fs, 'openSync'), vi.spyOn(fs, 'fdatasyncSync')];
  syncBuiltinESMExports();
  onTestFinished(() => {
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });
  const file = new BlockFile(path);
  file.write([Buffer.from('promise')], 0);
  file.close();
  const syncsItself = (open.mock.lastCall[1] & fs.constants.O_DSYNC) !== 0;
  expect(sync.mock.calls.length).toBe(syncsItself ? 0 : 1);
});
