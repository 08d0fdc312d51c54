import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { plain } from '../../src/codec/plain.js';
import { bytes, decode, encode, list, text, tryDecode, uint } from '../../src/codec/schema.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import * as links from '../../src/links/messages.js';
import * as paxos from '../../src/paxos/messages.js';
import * as prime from '../../src/prime/messages.js';
import { event, peerMessage } from '../../src/replica/messages.js';
import { chunk, transferMessage } from '../../src/transfer/messages.js';
import { completeMore, kindOf, PAXOS, record, underLoad } from '../support/simulated.js';

const SEEDED = { seed: 1, numRuns: 1500 };

describe('schemas', () => {
  test('any count survives the trip', () => {
    fc.assert(
      fc.property(fc.maxSafeNat(), (value) => decode(uint, encode(uint, value)) === value),
      SEEDED,
    );
  });

  test('an encoding stays as it was, whatever is encoded after it, or fails to be', () => {
    const codec = list(bytes(20_000), 3);
    const values = fc.sample(fc.array(fc.oneof(fc.nat(50), fc.nat(25_000)), { maxLength: 3 }), SEEDED);
    const kept = values.flatMap((lengths, index) => {
      const value = lengths.map((length) => Buffer.alloc(length, index));
      if (lengths.every((length) => length <= 20_000)) return [{ value, encoded: encode(codec, value) }];
      expect(() => encode(codec, value)).toThrow(RangeError);
      return [];
    });
    const isIntact = ({ value, encoded }) =>
      Buffer.concat(decode(codec, encoded)).equals(Buffer.concat(value));
    expect(kept.every(isIntact)).toBe(true);
  });

  test.each([
    ['a padded number', uint, [0x81, 0]],
    ['a number past 2^53', uint, [0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x10]],
    ['trailing bytes', uint, [1, 1]],
    ['a length past the limit', bytes(2), [3, 1, 2, 3]],
    ['a length past the input', list(uint, 2 ** 40), [0xff, 0xff, 0xff, 0x7f]],
    ['text that is not UTF-8', text(8), [1, 0xff]],
  ])('%s is refused', (_, codec, input) => {
    expect(tryDecode(codec, Buffer.from(input))).toBeUndefined();
  });
});

describe('plain data', () => {
  const codec = plain();

  test('survives the trip, with the order of its maps and sets', () => {
    const value = {
      map: new Map([
        [2, 'two'],
        [1, Buffer.of(1)],
      ]),
      set: new Set(['b', 'a']),
      list: [-1.5, Infinity, true, undefined],
    };
    const restored = decode(codec, encode(codec, value));
    expect(restored).toEqual(value);
    expect([[...restored.map.keys()], [...restored.set]]).toEqual([
      [2, 1],
      ['b', 'a'],
    ]);
  });

  test('encodes alike however an object was built', () => {
    expect(encode(codec, { a: 1, b: 2, c: undefined })).toEqual(encode(codec, { b: 2, a: 1 }));
  });

  test('refuses an instance of a class', () => {
    expect(() => encode(codec, { when: new Date(0) })).toThrow(/must be plain data/);
  });
});

describe('decoders', () => {
  /** Whatever decodes must be the one encoding of its value, since signatures are checked by encoding again. */
  function isCanonicalOrRefused(codec, input: Buffer): boolean {
    const value = tryDecode(codec, input);
    return value === undefined || encode(codec, value).equals(input);
  }

  const CODECS = {
    peerMessage,
    event,
    chunk,
    transferMessage,
    primeMessage: prime.primeMessage,
    statement: prime.statement,
    payload: prime.payload,
    paxosMessage: paxos.paxosMessage,
    batch: paxos.batch,
    value: paxos.value,
    letter: links.letter,
    bundle: links.bundle,
  };

  test.each(Object.keys(CODECS))('%s survives any bytes', (name) => {
    // Small bytes are valid tags and lengths, so they get further.
    const input = fc.array(fc.oneof({ weight: 6, arbitrary: fc.nat(3) }, fc.nat(16), fc.nat(255)), {
      maxLength: 48,
      size: 'max',
    });
    fc.assert(
      fc.property(input, (values) => isCanonicalOrRefused(CODECS[name], Buffer.from(values))),
      SEEDED,
    );
  });

  test('real messages with bytes changed crash neither the decoder nor a replica', () => {
    const { sim, load } = underLoad(PAXOS);
    const packets = record(sim);
    sim.wipe('east-1');
    sim.runUntil(() => sim.server('east-1').status().ready);
    completeMore(sim, load, 3);
    const samples = new Map(packets.map(({ message }) => [kindOf(message), encode(peerMessage, message)]));
    expect(samples.size).toBeGreaterThan(22);

    // Other keys, or these would be true statements by its own servers.
    const target = new Simulation(PAXOS, { seed: 2 }).ready();
    for (const id of ['east-3', 'central-2']) target.server(id).faulty = true;
    const victim = target.server('east-2');
    const edits = fc.array(fc.tuple(fc.oneof(fc.nat(12), fc.nat()), fc.nat(255)), { maxLength: 3 });
    const property = fc.property(fc.constantFrom(...samples.values()), edits, (sample, changes) => {
      const input = Buffer.from(sample);
      for (const [position, byte] of changes) input[position % input.length] = byte;
      const message = tryDecode(peerMessage, input);
      if (message) {
        // A caught sender is ignored for a while, which would leave the rest untested.
        victim.replica.prime.state.peers[2].shunnedUntil = 0;
        victim.deliver(message.type === 'part' ? 5 : 2, message, input.length, true);
        target.run(1);
      }
      return isCanonicalOrRefused(peerMessage, input);
    });
    fc.assert(property, { ...SEEDED, numRuns: 2000 });
    target.settle();
  });
});
