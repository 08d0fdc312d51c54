import { expect, test } from 'vitest';
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import { ThresholdSigner } from '../../src/links/server/signer.js';
import { parseTopology } from '../../src/topology/parse.js';
import { oneSite } from '../support/topologies.js';

/** A site's signers. Each message takes a millisecond, and those of faulty seats arrive first. */
function site(size: number, faulty: number[], misbehave) {
  const keys = modelledKeys(parseTopology(oneSite(size), 'site.yaml'), 1);
  const caught = new Set<number>();
  const counts = { failedCombinations: 0, shares: 0 };
  let inFlight = [];
  let now = 0;
  const signers = Array.from({ length: size }, (_, seat) => {
    const own = keys.serverKeys(seat);
    const counting = {
      ...own,
      signShare: (message) => ++counts.shares && own.signShare(message),
      combineShares: (message, shares) =>
        own.combineShares(message, shares) ?? void counts.failedCombinations++,
    };
    return new ThresholdSigner(seat, size, counting, {
      send(seats, sent) {
        const message = faulty.includes(seat) ? misbehave(sent) : sent;
        if (message)
          inFlight[faulty.includes(seat) ? 'unshift' : 'push'](...seats.map((to) => [seat, to, message]));
      },
      isSignature: (message, signature) => own.verifySite(0, message, signature),
      caught: (culprit) => faulty.includes(seat) || caught.add(culprit),
    });
  });
  /** Returns how long it took every correct server to hold the signature. */
  const seal = (number: number): number => {
    const startedAt = now;
    const message = Buffer.from(`seal ${number}`);
    const waiting = new Set([...signers.keys()].filter((seat) => !faulty.includes(seat)));
    signers.forEach((signer, seat) => {
      signer.start(number, message, now, (signature) => {
        expect(keys.publicKeys().verifySite(0, message, signature)).toBe(true);
        waiting.delete(seat);
      });
    });
    for (; waiting.size > 0 && now < startedAt + 5000; now++) {
      const arriving = inFlight;
      inFlight = [];
      for (const [from, to, sent] of arriving) signers[to].receive(from, sent, now);
      for (const signer of signers) signer.flush(now);
    }
    return now - startedAt;
  };
  return { seal, caught, counts };
}

const badShare = (message) =>
  message.type === 'share' ? { ...message, share: Buffer.alloc(256, 7) } : undefined;
const turns = (size: number) => Array.from({ length: 2 * size }, (_, number) => number);

test.each([4, 7, 10])('only 2f+1 of %i servers spend time on a share', (size) => {
  const { seal, counts } = site(size, [], undefined);
  expect(seal(1)).toBe(2);
  expect(counts).toEqual({ failedCombinations: 0, shares: (2 * size + 1) / 3 });
});

test.each([
  [4, [1]],
  [7, [0, 3]],
])('f silent servers of %i delay no seal', (size, faulty) => {
  const { seal } = site(size, faulty, () => undefined);
  expect(Math.max(...turns(size).map(seal))).toBe(2);
});

test.each([
  [4, [1]],
  [7, [0, 3]],
])('servers of %i that send bad shares are caught and passed over', (size, faulty) => {
  const { seal, caught, counts } = site(size, faulty, badShare);
  expect(Math.max(...turns(size).map(seal))).toBeLessThan(10);
  expect([...caught].sort()).toEqual(faulty);
  counts.failedCombinations = 0;
  expect(Math.max(...turns(size).map((number) => seal(100 + number)))).toBe(2);
  expect(counts.failedCombinations).toBe(0);
});

test('servers that withhold the proofs of their bad shares delay no later seal', () => {
  const { seal, caught } = site(7, [0, 3], (message) => (message.proof ? undefined : badShare(message)));
  expect(Math.max(...turns(7).map(seal))).toBeLessThan(10);
  expect(Math.max(...turns(7).map((number) => seal(100 + number)))).toBe(2);
  expect([0, 3]).toEqual(expect.arrayContaining([...caught]));
});
