// Disks that are full, read-only or failing. The kernel's own calls are made to fail, in a real process.
import { spawnSync } from 'node:child_process';
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { DataFolder } from '../../src/storage/data-folder.js';
import { DiskWriteError } from '../../src/storage/disk.js';
import { DiskLostError } from '../../src/storage/disk-trouble.js';
import { WriteAheadLog } from '../../src/storage/write-ahead-log.js';
import { scratchFolder } from '../support/scratch.js';
import { CAN_TRACE, readTrace, tracing } from '../support/strace.js';

afterEach(() => vi.restoreAllMocks());

function work(folder, steps, wrapper = []) {
  const [program, ...args] = [...wrapper, process.execPath, 'test/storage/workload.js', folder, ...steps];
  return spawnSync(program, args, { encoding: 'utf8' });
}

function usedFolder(steps = ['small']) {
  const folder = join(realpathSync(scratchFolder()), 'east-1');
  expect(work(folder, steps).stdout).toContain('committed');
  return folder;
}

/** Takes the steps twice: to find the first write to `file` that is `chosen`, and to make that one fail. */
function failing(file, chosen, code, steps) {
  const [rehearsal, folder] = [usedFolder(), usedFolder()];
  work(rehearsal, steps, ['strace', ...tracing(`${rehearsal}.trace`)]);
  const writes = readTrace(`${rehearsal}.trace`).filter(({ path }) => path === join(rehearsal, file));
  const target = writes.find((call) => call.name.includes('write') && chosen(call));
  const number =
    writes.filter(({ thread, name }) => thread === target.thread && name === target.name).indexOf(target) + 1;
  const inject = ['-P', join(folder, file), '-e', `inject=${target.name}:error=${code}:when=${number}`];
  return { folder, ...work(folder, steps, ['strace', '-f', '-o', '/dev/null', ...inject]) };
}

function expectNothingLost(folder, stdout) {
  const last = Math.max(...stdout.match(/(?<=committed |opened )\d+/g).map(Number));
  const again = work(folder, ['merge', 'large']).stdout;
  expect(again).not.toMatch(/held|stopped/);
  expect(Number(/^opened (\d+)/.exec(again)?.[1])).toBeGreaterThanOrEqual(last);
}

const isRoot = ({ result }) => result < 4096;
const isRecord = ({ result }) => result === 4096;
const isPages = ({ name }) => name !== 'pwrite64';

describe.runIf(CAN_TRACE)('one failed write', () => {
  test.each([
    ['ENOSPC', /held: the disk is full .*Free some space/],
    ['EROFS', /held: the disk is read-only .*mount it for writing/],
    ['EIO', /held: the disk is failing .*replace the disk/],
  ])('to the journal, with %s, is named and can be tried again', (code, message) => {
    const { stdout } = failing('journal', isRecord, code, ['small']);
    expect(stdout).toMatch(message);
    expect(stdout).toMatch(/committed 2\n$/);
  });

  test("to LMDB's pages can be tried again, and what LMDB prints spoils no other line", () => {
    const { stdout, stderr } = failing('state.mdb', isPages, 'EIO', ['large']);
    expect(stdout).toMatch(/held: the disk is failing.*\ncommitted 2\n$/);
    expect(stderr).toMatch(/^Write error.*\n$/);
  });

  test.each([
    ['this thread', 'large', 'EIO', 'failing'],
    ['this thread', 'large', 'ENOSPC', 'full'],
    ['the other thread', 'merge check', 'EIO', 'failing'],
    ['the other thread', 'merge list', 'EIO', 'failing'],
  ])("to LMDB's root, by %s (%s, %s), stops the run and the next one goes on", (_, step, code, trouble) => {
    const { folder, stdout, status } = failing('state.mdb', isRoot, code, step.split(' '));
    expect(stdout).toMatch(
      new RegExp(`stopped: Cannot use the data folder .*disk is ${trouble}.*start the server again`),
    );
    expect([status, stdout.includes('held')]).toEqual([0, false]);
    expectNothingLost(folder, stdout);
  });
});

test.runIf(process.platform === 'linux')(
  'a database that cannot grow is called full, and LMDB prints nothing',
  () => {
    const folder = usedFolder();
    const { stdout, stderr } = work(folder, ['large'], ['prlimit', '--fsize=2000000']);
    expect(stdout).toMatch(/held: the disk is full/);
    expect(stderr).toBe('');
    expectNothingLost(folder, stdout);
  },
);

test.each([
  ['ENOSPC', DiskWriteError],
  ['EROFS', DiskLostError],
  ['EIO', DiskLostError],
])('after half a minute of %s, a commit throws a %o', (code, Failure) => {
  const folder = new DataFolder(scratchFolder(), { server: 'east-1', cluster: 'c0ffee' }, 32 * 1024);
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  vi.spyOn(WriteAheadLog.prototype, 'append').mockImplementation(() => {
    throw Object.assign(new Error(code), { code });
  });
  const commit = () => folder.disk.commit(new Map([['key', Buffer.from('value')]]));
  expect(commit).toThrow(DiskWriteError);
  now.mockReturnValue(30_000);
  expect(commit).toThrow(Failure);
  folder.close();
});

describe('compaction', () => {
  const WASTE = ['large', 'large', 'delete'];
  const size = (folder) => statSync(join(folder, 'state.mdb')).size;

  test('gives back what was deleted, and leaves a full database alone', () => {
    const folder = usedFolder(['large']);
    const { stdout } = work(folder, ['compact', 'merge', ...WASTE, 'compact', 'merge']);
    expect(stdout.match(/compacted \w+|held|stopped/g)).toEqual(['compacted false', 'compacted true']);
    expect(size(folder)).toBeLessThan(1024 * 1024);
    expectNothingLost(folder, stdout);
  });

  test.runIf(CAN_TRACE).each([
    ['with the copy half written', 'state.mdb.new', 'fdatasync'],
    ['before the rename', 'state.mdb.new', '/^rename'],
    ['after the rename', '', 'fsync:when=2'],
  ])('killed %s loses nothing', (_, file, step) => {
    const folder = usedFolder(WASTE);
    const inject = ['-P', join(folder, file), '-e', `inject=${step}:signal=KILL`];
    const { stdout, signal } = work(folder, ['compact'], ['strace', '-o', '/dev/null', ...inject]);
    expect([stdout, signal, size(folder) < 1024 * 1024]).toEqual(['opened 3\n', 'SIGKILL', file === '']);
    expectNothingLost(folder, stdout);
    expect(readdirSync(folder).filter((name) => name.includes('.new'))).toEqual([]);
  });

  test.runIf(CAN_TRACE)('with no room for the copy leaves the folder as it was', () => {
    const folder = usedFolder(WASTE);
    const inject = ['-P', join(folder, 'state.mdb.new'), '-e', 'inject=pwrite64:error=ENOSPC'];
    const { stdout } = work(folder, ['compact'], ['strace', '-o', '/dev/null', ...inject]);
    expect(stdout).toMatch(/the disk is full/);
    expect(readdirSync(folder).filter((name) => name.includes('.new'))).toEqual([]);
    expectNothingLost(folder, stdout);
  });
});
