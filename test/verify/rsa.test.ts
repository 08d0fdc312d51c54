import { constants, generateKeyPairSync, hash, privateEncrypt, sign, verify } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fromBytes, toBytes } from '../../src/crypto/modular.js';
import { isSignedBy, readRsaKey } from '../../src/verify/rsa.js';
import { byteEdit } from './receipts.js';

const MESSAGE = Buffer.from('a seal');
const INFO = '3031300d060960864801650304020105000420';
const pemOf = (key) => key.export({ type: 'spki', format: 'pem' });

// 1,028 bits leave room in a signature's bytes to add the modulus to it.
describe.each([
  [1028, 3],
  [2048, 65_537],
])('with %i bits and the exponent %i, it agrees with OpenSSL', (modulusLength, publicExponent) => {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength, publicExponent });
  const key = readRsaKey(pemOf(publicKey));
  const genuine = sign('sha256', MESSAGE, privateKey);
  const both = (message, signature) => [
    isSignedBy(key, message, signature),
    verify('sha256', message, publicKey, signature),
  ];

  test('on genuine and damaged signatures', () => {
    const property = fc.property(
      fc.uint8Array({ minLength: 1, maxLength: 200 }),
      byteEdit,
      (message, edit) => {
        const signature = sign('sha256', message, privateKey);
        expect(both(message, signature)).toEqual([true, true]);
        expect(both(message, edit(signature))).toEqual([false, false]);
        expect(both(edit(Buffer.from(message)), signature)).toEqual([false, false]);
      },
    );
    fc.assert(property, { seed: 3, numRuns: 60 });
  });

  test('on numbers at and past the ends of the range', () => {
    const { modulus } = key;
    for (const value of [0n, 1n, modulus - 1n, modulus, modulus + fromBytes(genuine)])
      expect(both(MESSAGE, toBytes(value, genuine.length))).toEqual([false, false]);
    expect(both(MESSAGE, Buffer.concat([Buffer.of(0), genuine]))).toEqual([false, false]);
  });

  test('on paddings that a lenient parser would take', () => {
    const digest = hash('sha256', MESSAGE);
    const signPadded = (head, filler, tail) => {
      const padded = Buffer.from(head.padEnd(2 * genuine.length - tail.length, filler) + tail, 'hex');
      return privateEncrypt({ key: privateKey, padding: constants.RSA_NO_PADDING }, padded);
    };
    expect(signPadded('0001', 'f', `00${INFO}${digest}`)).toEqual(genuine);
    for (const [head, filler, tail] of [
      ['0002', 'f', `00${INFO}${digest}`],
      ['0001', 'e', `00${INFO}${digest}`],
      ['0001', 'f', `00${digest}`],
      ['0001', 'f', `00302f300b06096086480165030402010420${digest}`],
      [`0001${'ff'.repeat(8)}00${INFO}${digest}`, 'a', ''],
    ])
      expect(both(MESSAGE, signPadded(head, filler, tail))).toEqual([false, false]);
  });
});

test('it reads no key of another kind', () => {
  const other = pemOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey);
  expect([other, '', 'key'].map(readRsaKey)).toEqual([undefined, undefined, undefined]);
});
