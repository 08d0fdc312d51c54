import { describe, expect, test } from 'vitest';
import { sha256 } from '../../src/crypto/hash.js';
import type { SealerMessage } from '../../src/links/messages.js';
import { ThresholdSigner } from '../../src/links/server/signer.js';
import { keys } from './endpoints.js';

describe('the signer', () => {
  const faulty = keys.serverKeys(1);
  const junk = Buffer.alloc(256, 7);

  function signerAfterBadShare() {
    const own = keys.serverKeys(0);
    const counts = { checks: 0, combinations: 0 };
    const counting: typeof own = {
      ...own,
      checkShare(...args) {
        counts.checks++;
        return own.checkShare(...args);
      },
      combineShares(...args) {
        counts.combinations++;
        return own.combineShares(...args);
      },
    };
    const signer = new ThresholdSigner(0, 4, counting, { send() {}, isSignature: () => false, caught() {} });
    const share = (message: Buffer, value: Buffer, proof?: Buffer): SealerMessage => ({
      type: 'share',
      seal: sha256(message),
      share: value,
      isStuck: false,
      proof,
    });
    const spoil = (message: Buffer) => {
      signer.start(0, message, 0, () => {});
      signer.flush(0);
      signer.receive(1, share(message, junk), 0);
      signer.flush(0);
    };
    const message = Buffer.from('first seal');
    spoil(message);
    const send = (value: Buffer, proof: Buffer) => signer.receive(1, share(message, value, proof), 0);
    return { counts, message, send, spoil };
  }

  test('checks one proof at most from a seat for one seal', () => {
    const { counts, send } = signerAfterBadShare();
    for (let count = 0; count < 100; count++) send(junk, junk);
    expect(counts.checks).toBeLessThanOrEqual(1);
  });

  test('does not trust a seat again because it proves another share than the bad one', () => {
    const { counts, message, send, spoil } = signerAfterBadShare();
    const good = faulty.signShare(message);
    send(junk, junk);
    send(good, faulty.proveShare(message, good));
    counts.combinations = 0;
    spoil(Buffer.from('second seal'));
    expect(counts.combinations).toBe(0);
  });
});
