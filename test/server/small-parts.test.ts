import { describe, expect, test } from 'vitest';
import { loadApp } from '../../src/server/load-app.js';
import { loadCode, transpile } from '../../src/server/load-module.js';
import { Log } from '../../src/server/log.js';
import { InputError } from '../../src/topology/input-error.js';

describe("a user's module", () => {
  test("may be TypeScript, and import types, Node's modules and what is provided", () => {
    const source = `
      import type { App } from 'redoubt-bft';
      import { basename } from 'node:path';
      import { twice } from 'provided';
      export default (path: string): string => twice(basename(path));`;
    const exports = loadCode(transpile(source, 'mine.ts'), 'mine.ts', {
      provided: { twice: (text) => text + text },
    });
    expect(exports.default('/a/b')).toBe('bb');
  });

  test.each([
    ['export function apply( {', /Cannot load app.js: Unexpected token.*\(1:\d+\)/],
    ['throw new Error("at the top")', /Cannot load app.js: at the top/],
    ['import "./other.js"', /imports ".\/other.js".*Bundle it/],
    ['export const other = 1', /is not a state machine/],
    ['export const apply = () => {}; export const query = 3', /"query" that is not a function/],
  ])('%s is refused with the cause', (source, message) => {
    expect(() => loadApp('app.js', Buffer.from(source))).toThrow(message);
    expect(() => loadApp('app.js', Buffer.from(source))).toThrow(InputError);
  });
});

test('the log holds repeats back, by subject, and says how many', () => {
  let now = 0;
  const lines = [];
  const log = new Log('east-1', { write: (line) => lines.push(JSON.parse(line)) }, () => now);
  for (let count = 0; count < 100; count++) {
    log.limited('same', 'warn', '100%s the same');
    log.limited('varied', 'warn', `line ${count}`);
  }
  expect(lines.map(({ msg }) => msg)).toEqual([
    '100%s the same',
    'line 0',
    'line 1',
    'line 2',
    'line 3',
    'line 4',
  ]);
  now += 30_000;
  log.limited('varied', 'warn', 'later');
  expect(lines.at(-1)).toMatchObject({ node: 'east-1', level: 'warn', msg: 'later', skipped: 95 });
});
