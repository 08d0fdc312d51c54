// Servers checkpoint at different blocks, so code that replays an old log in a new way makes them diverge.
// If this fails, keep the old behaviour for the rules under which the history was recorded.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { plain } from '../../src/codec/plain.js';
import { decode, encode } from '../../src/codec/schema.js';
import { LogicalMachine, newMachineState } from '../../src/replica/machine/logical-machine.js';
import { parseTopology } from '../../src/topology/parse.js';
import { FORMATS } from './formats.js';
import { readPacked } from './packed.js';
import { differences, replay } from './replay.js';

const code = { LogicalMachine, newMachineState, parseTopology, plain, encode, decode };
/** The recording machine never restarted, so this also shows that its stored state holds all that matters. */
const REOPEN_EVERY = 23;

function firstDeparture(history) {
  let index = 0;
  for (const { mark } of replay(code, history, REOPEN_EVERY)) {
    const differsIn = differences(mark, history.marks[index]);
    if (differsIn.length > 0) return { slot: history.blocks[index].slot, differsIn };
    index++;
  }
  expect(index).toBe(history.marks.length);
  return undefined;
}

describe.each(FORMATS)('the logical machine does with logs of $name what their release did', ({ folder }) => {
  const histories = readPacked(join(folder, 'histories.bin'));

  test.each(histories.map((history) => [history.name, history]))('%s', (_, history) => {
    expect(firstDeparture(history)).toBeUndefined();
  });

  test('and one request fewer is noticed', () => {
    const [history] = histories;
    const blocks = history.blocks.with(2, { ...history.blocks[2], events: [] });
    expect(firstDeparture({ ...history, blocks })).toMatchObject({ slot: 3 });
  });
});
