import { cpSync, existsSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DataFolder } from '../../src/storage/data-folder.js';
import { DiskLostError } from '../../src/storage/disk-trouble.js';
import { scratchFolder } from '../support/scratch.js';

const HALF_BYTES = 32 * 1024;
const write = (bytes = 1) => new Map([['key', Buffer.alloc(bytes)]]);

function running() {
  const path = join(scratchFolder(), 'data', 'east-1');
  const folder = new DataFolder(path, { server: 'east-1', cluster: 'c0ffee' }, HALF_BYTES);
  onTestFinished(() => folder.close());
  folder.disk.commit(write());
  folder.check();
  return folder;
}

const HARMS = {
  removed: (path) => rmSync(path, { recursive: true }),
  renamed: (path) => renameSync(path, `${path}.old`),
  replaced(path) {
    renameSync(path, `${path}.old`);
    cpSync(`${path}.old`, path, { recursive: true });
  },
};

describe.skipIf(process.platform === 'win32').each(Object.entries(HARMS))(
  '%s under a server',
  (how, harm) => {
    test.each(['identity.json', 'lock', 'journal', 'state.mdb', 'state.mdb-lock'])('%s is named', (name) => {
      const folder = running();
      harm(join(folder.path, name));
      expect(() => folder.check()).toThrow(new RegExp(`its file ${name} was .*${how}`));
    });

    test.each([
      ['the folder', (path) => path],
      ['the folder above', dirname],
      ['the journal', (path) => join(path, 'journal')],
    ])('%s fails the very next commit, and is not marked as damaged', (_, choose) => {
      const folder = running();
      harm(choose(folder.path));
      expect(() => folder.disk.commit(write())).toThrow(DiskLostError);
      expect(folder.explain(new DiskLostError('gone')).message).toContain(folder.path);
      expect(existsSync(join(folder.path, 'damaged'))).toBe(false);
    });
  },
);

test.each(['journal', 'state.mdb'])('an older %s copied over the open one is damage', (name) => {
  const folder = running();
  const older = readFileSync(join(folder.path, name));
  folder.disk.commit(write(2 * HALF_BYTES));
  writeFileSync(join(folder.path, name), older);
  expect(() => folder.check()).toThrow(/was overwritten while the server ran/);
  expect(() => folder.disk.commit(write())).toThrow(/was overwritten/);
});

test('a file that is cut short is damage', () => {
  const folder = running();
  truncateSync(join(folder.path, 'journal'), HALF_BYTES);
  expect(() => folder.disk.commit(write())).toThrow(/journal was cut short/);
});
