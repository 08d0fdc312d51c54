import { expect, test } from 'vitest';
import { Log } from '../../src/server/log.js';
import { shortcoming } from '../../src/server/platform.js';

test.each([
  ['20.18.3', '2.36', /needs Node .* this is 20.18.3/],
  ['21.7.0', undefined, /needs Node/],
  ['22.1.0', '2.36', /needs Node/],
  ['20.19.0', '2.31', /need glibc 2.34 or later, and this system has 2.31/],
  ['24.0.0', '2.4', /need glibc/],
  ['22.12.0', '2.34', /^nothing$/],
  ['20.20.2', undefined, /^nothing$/],
])('what Node %s on glibc %s lacks is named', (node, glibc, expected) => {
  expect(shortcoming({ node, glibc }) ?? 'nothing').toMatch(expected);
});

test('a line of the log holds nothing that a terminal would obey, and reads back whole', () => {
  const lines = [];
  const text = 'é \u009b2J \u202e \u2028 \x7f \x1b \n \u{e0041} \ud800 \\';
  new Log('east-1', { write: (line) => lines.push(line) }).write('info', text, { peer: text });
  expect(lines).toEqual([expect.stringMatching(/^[ -~é]+\n$/)]);
  expect(JSON.parse(lines[0])).toMatchObject({ msg: text, peer: text });
});
