import { randomBytes } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { sha256 } from '../../src/crypto/hash.js';
import { clientKeys, publicKeys, serverKeys } from '../../src/crypto/real-keys.js';
import { MEMO_GENERATION, SignatureMemo } from '../../src/crypto/signature-memo.js';
import { dealInMemory, dealSigningKeys } from '../../src/deploy/dealer/keys.js';
import { parseTopology } from '../../src/topology/parse.js';
import { PUBLIC_PRIMES } from '../support/public-primes.js';

const topology = parseTopology('sites: [{name: a, servers: 4}, {name: b, servers: 5}]', 'two.yaml');
const dealt = dealInMemory(topology, PUBLIC_PRIMES);
const message = Buffer.from('a message');

describe('the keyring', () => {
  it('binds a signature to its cluster, role and signer, even under one key', () => {
    const { keys, servers } = dealSigningKeys(topology, PUBLIC_PRIMES, randomBytes);
    const oneKey = { ...keys, servers: [keys.servers[0], keys.servers[0]], clients: [keys.servers[0]] };
    const cluster = { topology, keys: oneKey, clusterId: sha256(Buffer.from('one')) };
    const signature = serverKeys(cluster, servers[0]).sign(message);
    const verifier = publicKeys(cluster);
    expect(verifier.verifyServer(0, message, signature)).toBe(true);
    expect(verifier.verifyServer(1, message, signature)).toBe(false);
    expect(verifier.verifyClient(0, message, signature)).toBe(false);
    expect(verifier.verifyClient(0, message, clientKeys(cluster, servers[0]).sign(message))).toBe(true);
    const elsewhere = publicKeys({ ...cluster, clusterId: sha256(Buffer.from('two')) });
    expect(elsewhere.verifyServer(0, message, signature)).toBe(false);
  });

  it('refuses forgeries and malformed input, before and after it has seen the real signature', () => {
    const shares = new Map([4, 2].map((seat) => [seat, dealt.serverKeys(4 + seat).signShare(message)]));
    const { verifyServer, verifyClient, verifySite } = dealt.publicKeys();
    const cases = [
      [verifyServer, 2, dealt.serverKeys(2).sign(message)],
      [verifyClient, 0, dealt.clientKeys(0).sign(message)],
      [verifySite, 1, dealt.serverKeys(5).combineShares(message, shares)],
    ];
    for (const [verify, signer, signature] of [...cases, ...cases]) {
      const { length } = signature;
      const forgeries = [
        Buffer.alloc(0),
        Buffer.alloc(length),
        Buffer.alloc(length, 255),
        signature.subarray(1),
      ];
      for (const forgery of [...forgeries, Buffer.concat([signature, Buffer.of(0)])]) {
        expect(verify(signer, message, forgery)).toBe(false);
      }
      for (const other of [signer - 1, -1, 99, 0.5, Number.NaN])
        expect(verify(other, message, signature)).toBe(false);
      expect(verify(signer, Buffer.from('another'), signature)).toBe(false);
      expect(verify(signer, message, signature)).toBe(true);
    }
  });

  it('deals the same keys in memory from the same seed', () => {
    expect(dealInMemory(topology, PUBLIC_PRIMES).serverKeys(0).sign(message)).toEqual(
      dealt.serverKeys(0).sign(message),
    );
    expect(dealInMemory(topology, PUBLIC_PRIMES, 'other').publicKeys().clusterId).not.toBe(
      dealt.publicKeys().clusterId,
    );
  });
});

describe('the signature memo', () => {
  it('checks a valid signature once, and forgets it after two generations', () => {
    const memo = new SignatureMemo();
    const isValid = vi.fn(() => true);
    const checksAfter = (others) => {
      for (let other = 0; other < others; other++)
        memo.remember(1, sha256(Buffer.from(`${others} ${other}`)), message);
      expect(memo.check(0, sha256(message), Buffer.from('signature'), isValid)).toBe(true);
      return isValid.mock.calls.length;
    };
    expect([0, MEMO_GENERATION, MEMO_GENERATION + 1].map(checksAfter)).toEqual([1, 1, 2]);
  });
});
