import { expect, test } from 'vitest';
import { printable, printableJson, table } from '../../src/cli/terminal.js';

const HOSTILE = 'a\x1b[2J\x9b\r\n\u202eé😀';

test('what a terminal would obey is spelled out, and other text is kept', () => {
  expect(printable(HOSTILE)).toBe('a\\x1b[2J\\x9b\\x0d\\x0a\\u202eé😀');
  expect(
    table([
      ['key', 'value'],
      ['\n', 'x'],
    ]),
  ).toBe('key   value\n\\x0a  x');
});

test('JSON stays the same value, with nothing that a terminal would obey', () => {
  const json = printableJson({ [HOSTILE]: HOSTILE }, 0);
  expect(JSON.parse(json)).toEqual({ [HOSTILE]: HOSTILE });
  expect(json).not.toMatch(/[\p{Cc}\u202e]/u);
});
