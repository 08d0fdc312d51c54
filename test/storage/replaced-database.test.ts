import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { switchToCopy } from '../../src/storage/compaction.js';
import { DataFolder } from '../../src/storage/data-folder.js';
import { Database } from '../../src/storage/database.js';
import { LmdbFile } from '../../src/storage/lmdb-file.js';
import { scratchFolder } from '../support/scratch.js';

test("a database of the right size and age is still refused if it is not the journal's own", () => {
  const folder = scratchFolder();
  const open = () => new DataFolder(folder, { server: 'east-1', cluster: 'c0ffee' }, 16_384);
  open().close();
  const path = join(folder, 'state.mdb');
  writeFileSync(path, readFileSync(path).fill(1, 2000, 2001));
  expect(open).toThrow(/not in the state that the journal follows/);
});

test('a compacted copy is synced before the journal names it, even if no commit has written to it', () => {
  const path = join(scratchFolder(), 'state.mdb');
  Database.create(`${path}.new`);
  const sync = vi.spyOn(LmdbFile.prototype, 'sync');
  onTestFinished(() => sync.mockRestore());
  const journal = { beginReplacement() {}, endMerge: vi.fn() };
  switchToCopy(path, journal);
  expect(sync).toHaveBeenCalledBefore(journal.endMerge);
});
