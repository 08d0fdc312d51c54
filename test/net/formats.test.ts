import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sha256 } from '../../src/crypto/hash.js';
import { formatAddress, readAddresses } from '../../src/net/addresses.js';
import { MAX_FRAME_BYTES } from '../../src/net/channel.js';
import { packFrames, unpackFrame } from '../../src/net/frame.js';
import { difference, fromHeaders, greetingFor, toHeaders } from '../../src/net/handshake.js';
import { InputError } from '../../src/topology/input-error.js';
import { readTopology } from '../../src/topology/parse.js';
import { scratchFolder } from '../support/scratch.js';

const topology = readTopology('sites/three-sites-hub.yaml');

describe('frames', () => {
  test('split at the limit, and keep the order', () => {
    const messages = [3, 0.5, 0.6, 0, 3].map((mebibytes, index) =>
      Buffer.alloc(Math.floor(mebibytes * 2 ** 20), index),
    );
    const frames = packFrames(messages);
    expect(frames.map(({ length }) => length <= MAX_FRAME_BYTES)).toEqual([true, true]);
    expect(frames.flatMap((frame) => unpackFrame(frame, 9)).map((message) => sha256(message))).toEqual(
      messages.map((message) => sha256(message)),
    );
  });

  test('of any bytes are refused, or are the one encoding of their messages', () => {
    const bytes = fc.uint8Array({ minLength: 1, maxLength: 12, max: 1 }).map((array) => Buffer.from(array));
    const outcomes = fc.sample(bytes, { seed: 1, numRuns: 2000 }).map((frame) => {
      const messages = unpackFrame(frame, 9);
      if (messages) expect(packFrames(messages)).toEqual([frame]);
      return messages !== undefined;
    });
    expect(new Set(outcomes).size).toBe(2);
    expect(unpackFrame(Buffer.alloc(30), 9)).toBeUndefined();
  });
});

test('a greeting with any header replaced by any text is named, or means the same', () => {
  const ours = greetingFor(topology);
  const headers = toHeaders(ours);
  const change = fc.tuple(
    fc.constantFrom('redoubt-version', 'redoubt-topology'),
    fc.string(),
    fc.string({ unit: 'binary' }),
  );
  for (const [name, value, facts] of fc.sample(change, { seed: 1, numRuns: 300 })) {
    const theirs = fromHeaders({ ...headers, [name]: `${value}x`, 'redoubt-facts': `link=%1b${facts}` });
    expect(difference(ours, theirs)).toMatch(/^\P{Cc}*(version|topology differs)\P{Cc}*$/u);
  }
  expect(difference(ours, fromHeaders(headers))).toBeUndefined();
});

describe('addresses', () => {
  test('come from the environment, then the file, then the topology', () => {
    const keysDir = scratchFolder();
    writeFileSync(join(keysDir, 'addresses.json'), '{ "east-1": "file:1", "east-2": "file" }');
    const addresses = readAddresses(topology, keysDir, {
      REDOUBT_ADDRESSES: 'east-1=[::1]:2, east-hub=hub:3',
    });
    const [, second, third] = topology.servers.map(({ address }) => address.port);
    const expected = ['[::1]:2', `file:${second}`, `127.0.0.1:${third}`, 'hub:3'];
    expect([0, 1, 2, 12].map((node) => formatAddress(addresses[node]))).toEqual(expected);
  });

  test.each([
    ['east-9=host:1', /there is no "east-9"/],
    ['east-1', /should read NAME=HOST:PORT/],
    ['east-1=host:70000', /is not an address/],
  ])('%s is refused', (value, message) => {
    const read = () => readAddresses(topology, scratchFolder(), { REDOUBT_ADDRESSES: value });
    expect(read).toThrow(message);
    expect(read).toThrow(InputError);
  });
});
