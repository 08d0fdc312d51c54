// One server's part in its site's threshold signatures. The test speaks for the other three.
import { describe, expect, test } from 'vitest';
import { sha256 } from '../../src/crypto/hash.js';
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import { ThresholdSigner } from '../../src/links/server/signer.js';
import { parseTopology } from '../../src/topology/parse.js';
import { oneSite } from '../support/topologies.js';

const keys = modelledKeys(parseTopology(oneSite(4), 'site.yaml'), 1);
const JUNK = Buffer.alloc(256, 7);
const textOf = (number: number) => Buffer.from(`seal ${number}`);
const idOf = (number: number) => sha256(textOf(number));
const challenge = (number = 0) => ({ type: 'challenge', seal: idOf(number) });

function share(seat: number, fields = {}, number = 0) {
  return {
    type: 'share',
    seal: idOf(number),
    share: keys.serverKeys(seat).signShare(textOf(number)),
    isStuck: false,
    ...fields,
  };
}

function proved(seat: number, number = 0) {
  const unproved = share(seat, {}, number);
  return { ...unproved, proof: keys.serverKeys(seat).proveShare(textOf(number), unproved.share) };
}

/** Seat 0. */
class Signer {
  now = 0;
  readonly sent = [];
  readonly caught = [];
  readonly signed = [];
  readonly work = { signShare: 0, combineShares: 0, proveShare: 0, checkShare: 0 };
  readonly signer: ThresholdSigner;

  constructor() {
    const own = keys.serverKeys(0);
    const counting = { ...own };
    for (const name of Object.keys(this.work))
      counting[name] = (...args) => ++this.work[name] && own[name](...args);
    this.signer = new ThresholdSigner(0, 4, counting, {
      send: (to, message) => this.sent.push({ to, ...message }),
      isSignature: (message, signature) => own.verifySite(0, message, signature),
      caught: (seat) => this.caught.push(seat),
    });
  }

  start(number = 0): this {
    this.signer.start(number, textOf(number), this.now, (signature) => {
      expect(keys.publicKeys().verifySite(0, textOf(number), signature)).toBe(true);
      this.signed.push(number);
    });
    return this.wait(0);
  }

  hear(from: number, ...messages): this {
    for (const message of messages) this.signer.receive(from, message, this.now);
    return this.wait(0);
  }

  wait(ms: number): this {
    this.now += ms;
    while (this.signer.flush(this.now) <= this.now);
    return this;
  }
}

describe('a signature', () => {
  test('is made from f+1 shares, and tried with no fewer', () => {
    const signer = new Signer().start().wait(1);
    expect([signer.signed, signer.work.combineShares]).toEqual([[], 0]);
    expect(signer.hear(1, share(1)).signed).toEqual([0]);
  });

  test('is made once, however often it is asked for', () => {
    const signer = new Signer().start().start().hear(1, share(1)).start();
    expect([signer.signed, signer.work.signShare, signer.signer.openJobs]).toEqual([[0, 0], 1, 0]);
  });

  test('gets no share of ours until our own machine has made the seal, and none if others suffice', () => {
    const signer = new Signer().hear(1, share(1, { isStuck: true }), challenge()).hear(2, share(2));
    expect(signer.sent).toEqual([]);
    expect([signer.start().signed, signer.sent]).toEqual([[0], []]);
  });

  test('from a peer is taken only if it is true', () => {
    const done = new Signer()
      .start()
      .hear(1, share(1))
      .hear(2, share(2, { isStuck: true }));
    const signature = done.sent.at(-1);
    expect(done.work.signShare).toBe(1);
    const signer = new Signer().start().hear(1, { ...signature, signature: JUNK });
    expect(signer.signed).toEqual([]);
    expect(signer.hear(1, signature).signed).toEqual([0]);
  });

  test('costs us one share, however often that is sent again', () => {
    const signer = new Signer().start().wait(500).wait(1000);
    expect([signer.sent.length, signer.work.signShare]).toEqual([3, 1]);
  });

  test('that lacks shares does not keep the server awake', () => {
    const { signer } = new Signer();
    signer.start(0, textOf(0), 0, () => {});
    expect(signer.flush(0)).toBeGreaterThan(0);
  });

  test('is given up after ten seconds', () => {
    expect(new Signer().start().wait(9000).wait(2000).signer.openJobs).toBe(0);
  });
});

describe('a share', () => {
  /** Two shares that came early have failed together, so both are in doubt. */
  const doubting = (number = 1, signer = new Signer()) =>
    signer
      .hear(1, share(1, {}, number))
      .hear(2, share(2, { share: JUNK }, number))
      .start(number);

  test('that alone can have spoiled a combination exposes its sender', () => {
    const signer = new Signer().start().hear(1, share(1, { share: JUNK }));
    expect([signer.caught, signer.sent.filter(({ type }) => type === 'challenge')]).toEqual([[1], []]);
    expect(signer.hear(2, share(2)).signed).toEqual([0]);
  });

  test('in doubt counts again once it is proved, and not before', () => {
    const signer = doubting().hear(1, share(1, {}, 1));
    expect([signer.signed, signer.caught, signer.sent[0]]).toMatchObject([
      [],
      [],
      { ...challenge(1), to: [1, 2] },
    ]);
    expect(signer.hear(1, proved(1, 1), proved(1, 1)).signed).toEqual([1]);
    expect(signer.work.checkShare).toBe(1);
  });

  test('whose proof fails exposes its sender, and is never used', () => {
    const signer = new Signer()
      .start()
      .hear(2, share(2, { share: JUNK }))
      .start(4);
    signer.hear(2, share(2, { share: JUNK, proof: JUNK }, 4), proved(2, 4));
    expect([signer.caught, signer.work.checkShare]).toEqual([[2, 2], 1]);
    signer.now += 11_000;
    const tried = signer.work.combineShares;
    expect([signer.hear(1, share(1, {}, 4)).signed, signer.work.combineShares - tried]).toEqual([[4], 1]);
  });

  test('that nobody doubts, or needs, has no proof checked', () => {
    const signer = new Signer().start().hear(1, proved(1)).hear(2, proved(2));
    expect([signer.signed, signer.work.checkShare]).toEqual([[0], 0]);
  });
});

describe('one seat can make us', () => {
  const NUMBERS = [4, 8, 12, 16, 20];

  test('prove only a few shares in a second', () => {
    const signer = new Signer();
    for (const number of NUMBERS) signer.start(number).hear(1, challenge(number));
    expect(signer.work.proveShare).toBe(3);
    expect(signer.hear(2, challenge(20)).sent.at(-1)).toMatchObject({ to: [2], proof: proved(0, 20).proof });
  });

  test('check only a few false proofs in a second', () => {
    const signer = new Signer().start().hear(1, share(1, { share: JUNK }));
    for (const number of NUMBERS) signer.start(number).hear(1, share(1, { proof: JUNK }, number));
    expect(signer.work.checkShare).toBe(3);
  });

  test.each([
    ['challenges', challenge()],
    ['pleas', share(1, { isStuck: true })],
  ])('answer only so many %s', (_, message) => {
    expect(new Signer().start().hear(1, ...Array(1000).fill(message)).sent.length).toBeLessThan(250);
  });
});
