import { describe, expect, test } from 'vitest';
import { MAX_LINES } from '../../src/server/app-reporter.js';
import { loadApp, loadDealtApp } from '../../src/server/load-app.js';
import { Log } from '../../src/server/log.js';
import { invoke, Machine, query } from '../service/fixture.js';

const APPLY = 'export function apply() { return answer(); }';

function serve(source, fileName = 'app.ts') {
  const lines = [];
  const log = new Log('east-1', { write: (line) => lines.push(JSON.parse(line)) });
  const { run } = new Machine(loadDealtApp(fileName, Buffer.from(source), log)).upgraded().open();
  return { lines, run, said: () => lines.map(({ msg }) => msg) };
}

describe('an app that would not run as written', () => {
  const MISREAD = {
    'a namespace': [
      'const k = { n: 1 };\nnamespace k { export const n = 2; }\nconst answer = () => k.n;',
      /namespace/,
    ],
    'a dotted module': ['let n = 1;\nmodule a.b { n = 2; }\nconst answer = () => n;', /namespace/],
    'a namespace in a namespace': [
      'let n = 1;\nnamespace a { export type T = 1; namespace b { n = 2; } }\nconst answer = () => n;',
      /namespace/,
    ],
    'a local named exports': [
      'export const n = 2;\nfunction answer() { const exports = { n: 1 }; return n; }',
      /"exports"/,
    ],
    'a parameter named exports': [
      'export const n = 2;\nconst of = ({ exports }) => n; const answer = () => of({ exports: { n: 1 } });',
      /"exports"/,
    ],
    'a function named require': [
      'import { sep } from "node:path";\nfunction require() { return { sep: 1 }; } const answer = () => sep;',
      /"require"/,
    ],
    'an enum that hides another': [
      'function answer() { enum E { n = 2 }\n{ enum E { n = 1 } } return E.n; }',
      /enum/,
    ],
  };

  test.each(Object.entries(MISREAD))(
    'is refused for %s, unless it was dealt long ago',
    (_, [code, cause]) => {
      const source = `${code}\n${APPLY}`;
      expect(() => loadApp('app.ts', Buffer.from(source))).toThrow(cause);
      expect(() => loadApp('app.ts', Buffer.from(source))).toThrow(/Cannot load app.ts: line 2 /);
      const { run, said } = serve(source);
      expect(String(run(invoke(0))[0].output)).toBe('1');
      expect(said()).toEqual([expect.stringMatching(cause)]);
    },
  );

  test.each([
    `namespace a { export type T = \`\${1}\`; export interface I { module: 1 } } const answer = () => 2;`,
    'declare namespace a { const n: 1; } const namespace = 2; const answer = () => namespace;',
    'const wrap = (exports, require) => exports.n; const answer = () => wrap({ n: 2 });',
    'export const trade = { exports: 2, require: "exports" }; const answer = () => trade.exports;',
    'const answer = () => require("node:path").basename("/ab").length;',
    'enum E { a } enum E { n = 2 } function f() { enum E { n } } const answer = () => E.n;',
  ])('is not confused with %s', (code) => {
    expect(loadApp('app.ts', Buffer.from(`\ufeff${code}\n${APPLY}`)).apply()).toBe(2);
  });
});

describe("the server's log", () => {
  test('gets what an app prints, up to a bound', () => {
    const { run, lines } = serve(
      'export function apply(_, n) { console.log("got %d", n); console.error({ n }); }',
    );
    run(invoke(7));
    expect(lines).toMatchObject([
      { level: 'info', msg: 'got 7', app: true },
      { level: 'warn', msg: '{ n: 7 }', app: true },
    ]);
    run(...Array(MAX_LINES).fill(invoke(8)));
    expect(lines.slice(MAX_LINES)).toMatchObject([{ msg: expect.stringMatching(/More are dropped/) }]);
  });

  test("gets a bug's file and line, which stay out of the result, and no refusal", () => {
    const { run, said } = serve(`type Seat = { row: number };
      export function apply(_, seat: Seat) {
        if (seat.row > 9) throw new Error('No such row.');
      }
      export const query = () => missing;`);
    const results = run(invoke({ row: 10 }), invoke(null), query(0));
    expect(results.map(({ code }) => code)).toEqual(Array(3).fill('APP_ERROR'));
    expect(results[1].message).not.toMatch(/app\.ts/);
    expect(said()).toEqual([
      `TypeError at app.ts:3: ${results[1].message}`,
      'ReferenceError at app.ts:5: missing is not defined',
    ]);
  });

  test.each([
    ['NaN', 'NaN', 'null'],
    ['{ deep: [1 / 0] }', 'Infinity', '{"deep":[null]}'],
    ['new Map([[1, 2]])', 'an instance of Map', '{}'],
    ['[undefined]', 'undefined in an array', '[null]'],
    ['{ at: new Date(0) }', 'an instance of Date', '{"at":"1970-01-01T00:00:00.000Z"}'],
  ])('warns once of storing %s', (value, name, stored) => {
    const { run, said } = serve(`export function apply(store) {
      store.put('fine', { absent: undefined, list: [1, 'a', null] });
      store.put('k', ${value});
      return store.get('k');
    }`);
    expect(run(invoke(0), invoke(0)).map(({ output }) => String(output))).toEqual([stored, stored]);
    expect(said()).toEqual([expect.stringContaining(`app.ts:3 stored ${name}, which JSON`)]);
  });

  test('warns of a result too, and looks without running a getter', () => {
    const { run, said } = serve(`export function apply(store) {
      let reads = 0;
      store.put('k', { get n() { return ++reads; } });
      return [reads, new Set()];
    }`);
    expect(String(run(invoke(0))[0].output)).toBe('[1,{}]');
    expect(said()).toEqual([expect.stringContaining('returned an instance of Set')]);
  });
});

test('an error while loading names its line', () => {
  expect(() => loadApp('app.js', Buffer.from('\nnull.field;'))).toThrow(/Cannot load app.js: .* \(line 2\)/);
});
