import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { redoubt } from '../support/cluster.js';
import { scratchFolder } from '../support/scratch.js';

test('the demo launches, attacks, reports, and leaves no file or process behind', async () => {
  const folder = scratchFolder();
  const { status, stdout, stderr } = await redoubt(['demo', '--seconds', '3'], {
    cwd: folder,
    env: { TMPDIR: folder },
  });
  expect(status, stderr).toBe(0);
  expect(stdout).toMatch(/^baseline .*\nattack .*\nrecovery /m);
  expect(stdout).toMatch(/leader-delay ran on \w+-\d, and acted \d+ times/);
  expect(stdout).toMatch(/All 11 correct servers that answered hold one digest/);
  expect(readdirSync(folder)).toEqual([]);
  expect(execFileSync('ps', ['-A', '-ww', '-o', 'args']).toString()).not.toContain(folder);
});
