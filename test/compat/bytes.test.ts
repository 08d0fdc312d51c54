// Released servers, clients and disks hold these bytes. A new variant at the end of a union passes here;
// any other change to an encoding needs a new codec beside the old.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { afterAll, describe, expect, test } from 'vitest';
import { plain } from '../../src/codec/plain.js';
import { decode, encode, struct, uint, union } from '../../src/codec/schema.js';
import { signedBytes } from '../../src/links/seal.js';
import { packFrames, unpackFrame } from '../../src/net/frame.js';
import { difference, fromHeaders, greetingFor, toHeaders } from '../../src/net/handshake.js';
import { receiptStatement } from '../../src/service/receipt-statement.js';
import { framed, recordOf } from '../../src/storage/segment.js';
import { parseTopology } from '../../src/topology/parse.js';
import { fromJson, loadConstants, toJson } from './constants.js';
import { envelopes, FRAMED_MESSAGES, PLAIN_DATA } from './envelopes.js';
import { FORMATS, ROOT } from './formats.js';

const scratch = mkdtempSync(join(tmpdir(), 'redoubt-'));
afterAll(() => rmSync(scratch, { recursive: true }));
const constants = await loadConstants(ROOT, scratch);
const codecs = constants.filter(([, value]) => value?.read && value.write);

function keeps(codec, { value, hex }): boolean {
  try {
    const isRead = isDeepStrictEqual(toJson(decode(codec, Buffer.from(hex, 'hex'))), value);
    return isRead && encode(codec, fromJson(value)).toString('hex') === hex;
  } catch {
    return false;
  }
}

/** Codecs may move and change their names, so any one that keeps all the samples will do. */
function lostSamples(samples, candidates = codecs.map(([, codec]) => codec)) {
  if (candidates.some((codec) => samples.every((sample) => keeps(codec, sample)))) return [];
  const losses = candidates.map((codec) => samples.filter((sample) => !keeps(codec, sample)));
  return losses.reduce((least, lost) => (lost.length < least.length ? lost : least));
}

test('only a variant added at the end passes for the same codec', () => {
  const [ask, tell] = [{ slot: uint }, { view: uint, slot: uint }];
  const samples = [
    { value: { type: 'ask', slot: 1 }, hex: '0001' },
    { value: { type: 'tell', view: 2, slot: 3 }, hex: '010203' },
  ];
  const changes = [
    union({ ask, tell, added: {} }),
    union({ added: {}, ask, tell }),
    union({ tell, ask }),
    union({ ask, tell: { slot: uint, view: uint } }),
    union({ ask, tell: { view: uint, position: uint } }),
    struct(tell),
  ];
  expect(changes.map((codec) => lostSamples(samples, [codec]).length)).toEqual([0, 2, 2, 1, 1, 2]);
});

describe.each(FORMATS)('$name', ({ folder }) => {
  const lines = readFileSync(join(folder, 'codecs.jsonl'), 'utf8').trim().split('\n');
  const samples = lines.map((line) => JSON.parse(line));
  const { tables, greeting, ...pinned } = JSON.parse(readFileSync(join(folder, 'pins.json'), 'utf8'));

  test.each([...new Set(samples.map(({ name }) => name))])('%s is read and written as it was', (codec) => {
    expect(lostSamples(samples.filter(({ name }) => name === codec))).toEqual([]);
  });

  test.each(Object.entries(tables))('the prefixes of %s have not changed', (_, prefixes) => {
    expect(constants.map(([, value]) => value)).toContainEqual(expect.objectContaining(prefixes));
  });

  test('frames, greetings, commits, plain data and what sites sign are as they were', () => {
    const signing = { receiptStatement, signedBytes };
    const net = { packFrames, greetingFor, toHeaders, parseTopology };
    const made = envelopes({ ...signing, ...net, encode, plain, framed, recordOf });
    expect(made).toMatchObject({ ...pinned, greeting });
    expect(difference(fromHeaders(made.greeting), fromHeaders(greeting))).toBeUndefined();
    expect(unpackFrame(Buffer.from(pinned.frame, 'hex'), 9)).toEqual(FRAMED_MESSAGES);
    expect(decode(plain(), Buffer.from(pinned.plain, 'hex'))).toEqual(PLAIN_DATA);
  });
});
