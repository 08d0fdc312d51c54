// The folders under test/fixtures/, one for each stored format that has been released.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
const FIXTURES = join(ROOT, 'test/fixtures');

export const FORMATS = readdirSync(FIXTURES)
  .filter((name) => /^format-\d+$/.test(name))
  .map((name) => ({ name, folder: join(FIXTURES, name) }));
