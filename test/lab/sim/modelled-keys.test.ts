import { describe, expect, test } from 'vitest';
import { dealInMemory } from '../../../src/deploy/dealer/keys.js';
import { modelledKeys } from '../../../src/lab/sim/modelled-keys.js';
import { parseTopology } from '../../../src/topology/parse.js';
import { PUBLIC_PRIMES } from '../../support/keys.js';
import { sites } from '../../support/topologies.js';

const topology = parseTopology(sites([4, 4]), 'test.yaml');
const [message, other] = [Buffer.from('message'), Buffer.from('other')];
const spoilt = (bytes) => Buffer.from(bytes.with(-1, bytes.at(-1) ^ 1));

/** Sizes, and what is accepted and refused. */
function behaviour(keys) {
  const [first, second, third] = [0, 1, 2].map((index) => keys.serverKeys(index));
  const signature = first.sign(message);
  const [own, share] = [first.signShare(message), second.signShare(message)];
  const proof = second.proveShare(message, share);
  const combine = (...shares) => first.combineShares(message, new Map(shares));
  const seal = combine([0, own], [1, share]);
  return {
    sizes: [signature, share, proof, seal].map(({ length }) => length),
    accepted: [
      third.verifyServer(0, message, signature),
      third.verifyClient(0, message, keys.clientKeys(0).sign(message)),
      third.verifySite(0, message, seal),
      third.checkShare(1, message, share, proof),
      combine([1, share], [2, third.signShare(message)]).equals(seal),
    ],
    refused: [
      third.verifyServer(1, message, signature),
      third.verifyServer(99, message, signature),
      third.verifyServer(0, other, signature),
      third.verifyServer(0, message, spoilt(signature)),
      third.verifyServer(0, message, signature.subarray(1)),
      third.verifyClient(0, message, signature),
      third.verifySite(1, message, seal),
      third.verifySite(0, message, share),
      combine([0, own]),
      combine([0, own], [1, spoilt(share)]),
      combine([0, own], [2, share]),
      third.checkShare(1, message, share, spoilt(proof)),
      third.checkShare(2, message, share, proof),
      third.checkShare(1, message, spoilt(share), second.proveShare(message, spoilt(share))),
    ].map(Boolean),
  };
}

describe('modelled keys', () => {
  test('have the sizes of real ones, and accept and refuse the same things', () => {
    const modelled = behaviour(modelledKeys(topology, 1));
    expect(modelled).toEqual(behaviour(dealInMemory(topology, PUBLIC_PRIMES)));
    expect(modelled.accepted).not.toContain(false);
    expect(modelled.refused).not.toContain(true);
  });
});
