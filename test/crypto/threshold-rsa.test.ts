import { randomBytes, verify } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { quorumOf } from '../../src/base/quorum.js';
import { MAX_SHARE_PROOF_BYTES } from '../../src/crypto/keyring.js';
import { fromBytes, toBytes } from '../../src/crypto/modular.js';
import { ThresholdKey, ThresholdSigner } from '../../src/crypto/threshold-rsa.js';
import { splitSiteKey } from '../../src/crypto/threshold-split.js';
import { PUBLIC_PRIMES } from '../support/public-primes.js';

const [p, q] = PUBLIC_PRIMES;
const n = p * q;
const message = Buffer.from('open breaker 7');

function siteOf(servers) {
  const { publicKey, shares } = splitSiteKey([p, q], servers, randomBytes);
  const key = new ThresholdKey(publicKey);
  const signers = shares.map((share, seat) => new ThresholdSigner(key, seat, share));
  const sharesOf = (seats) => new Map(seats.map((seat) => [seat, signers[seat].sign(message)]));
  return { publicKey, secrets: shares, key, signers, sharesOf };
}

describe('threshold RSA', () => {
  it.each([4, 5, 6, 7, 10, 16, 33, 64])(
    'makes a signature that node:crypto accepts from f+1 of %i',
    (servers) => {
      const { publicKey, key, signers, sharesOf } = siteOf(servers);
      const { oneCorrect } = quorumOf(servers);
      const seats = [...signers.keys()];
      const choices = [seats, seats.toReversed(), seats.filter((seat) => seat % 3 === 0)];
      for (const chosen of choices.map((order) => order.slice(0, oneCorrect))) {
        const signature = key.combine(message, sharesOf(chosen));
        expect(verify('sha256', message, publicKey.publicKey, signature)).toBe(true);
      }
      const share = signers.at(-1).sign(message);
      expect(key.checkShare(servers - 1, message, share, signers.at(-1).prove(message, share))).toBe(true);
    },
  );

  it('gives one signature from every three of seven', () => {
    const { key, signers, sharesOf } = siteOf(7);
    const shares = [...sharesOf([...signers.keys()])];
    const triples = shares.flatMap((a, i) =>
      shares.slice(0, i).flatMap((b, j) => shares.slice(0, j).map((c) => new Map([a, b, c]))),
    );
    const signatures = triples.map((triple) => key.combine(message, triple).toString('hex'));
    expect([signatures.length, new Set(signatures).size]).toEqual([35, 1]);
  });

  it('gives nothing from f shares, even when they are interpolated as if they were enough', () => {
    const { key, publicKey, sharesOf } = siteOf(7);
    expect(key.combine(message, sharesOf([0, 1]))).toBeUndefined();
    const lenient = new ThresholdKey(publicKey);
    lenient.verifiers.length = 4;
    expect(lenient.combine(message, sharesOf([0, 1]))).toBeUndefined();
  });

  describe('with a hostile server', () => {
    const { key, signers, secrets } = siteOf(4);
    const [honest, hostile] = signers;
    const good = hostile.sign(message);
    const proof = hostile.prove(message, good);

    it.each([
      ['0', toBytes(0n, 256)],
      ['1', toBytes(1n, 256)],
      ['n-1', toBytes(n - 1n)],
      ['n', toBytes(n)],
      ['all ones', Buffer.alloc(256, 0xff)],
      ['a factor of n', toBytes(p, 256)],
      ['nothing', Buffer.alloc(0)],
      ['too few bytes', good.subarray(1)],
      ['too many bytes', Buffer.concat([Buffer.of(0), good])],
      ['another message', hostile.sign(Buffer.from('close breaker 7'))],
      ['another seat', signers[2].sign(message)],
    ])('neither combines nor proves a share of %s', (_, share) => {
      // Seat 1 is below the line beside seat 0, and above it beside seat 3.
      for (const seat of [0, 3]) {
        const shares = new Map().set(1, share).set(seat, signers[seat].sign(message));
        expect(key.combine(message, shares)).toBeUndefined();
      }
      expect(key.checkShare(1, message, share, proof)).toBe(false);
      expect(key.checkShare(1, message, share, hostile.prove(message, share))).toBe(false);
    });

    it('combines a negated share, since its proof passes', () => {
      const negated = toBytes(n - fromBytes(good), 256);
      expect(key.checkShare(1, message, negated, hostile.prove(message, negated))).toBe(true);
      for (const seat of [0, 2, 3]) {
        const shares = new Map().set(1, negated).set(seat, signers[seat].sign(message));
        expect(key.verify(message, key.combine(message, shares))).toBe(true);
      }
    });

    it('accepts a proof only whole, and for its own seat and message', () => {
      expect(key.checkShare(1, message, good, proof)).toBe(true);
      expect(key.checkShare(1, Buffer.from('other'), good, proof)).toBe(false);
      for (const seat of [0, 4, -1, 0.5]) {
        expect(key.checkShare(seat, message, good, proof)).toBe(false);
        expect(key.combine(message, new Map().set(seat, good).set(0, honest.sign(message)))).toBeUndefined();
      }
      for (const wrong of [
        Buffer.alloc(0),
        proof.subarray(1),
        Buffer.alloc(proof.length),
        Buffer.alloc(proof.length, 255),
      ]) {
        expect(key.checkShare(1, message, good, wrong)).toBe(false);
      }
    });

    it('proves deterministically, and never with one nonce for two statements', () => {
      const nonceOf = (bytes) =>
        fromBytes(bytes.subarray(32)) - secrets[1] * fromBytes(bytes.subarray(0, 32));
      const proofs = [
        proof,
        hostile.prove(message, toBytes(5n, 256)),
        hostile.prove(Buffer.from('other'), good),
      ];
      expect(hostile.prove(message, good)).toEqual(proof);
      expect(new Set(proofs.map(nonceOf)).size).toBe(3);
      expect(proof.length + 256).toBeLessThanOrEqual(MAX_SHARE_PROOF_BYTES);
    });
  });
});
