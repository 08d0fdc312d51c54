import { describe, expect, test } from 'vitest';
import { encodeParts } from '../../src/crypto/erasure.js';
import { sha256 } from '../../src/crypto/hash.js';
import { leafDigest, MerkleTree } from '../../src/crypto/merkle.js';
import { MAX_BACKLOG_EVENTS, STREAM_WINDOW } from '../../src/prime/config.js';
import { LoneParticipant, ME } from './lone-participant.js';
import {
  ack,
  cutAt,
  decided,
  forged,
  matrixAt,
  OTHERS,
  proposal,
  rejoin,
  request,
  status,
  summary,
  vote,
} from './words.js';

const acknowledged = (lone) => lone.said('acks').flatMap(({ acks }) => acks.map(({ sequence }) => sequence));
/** How far it now says that it has certified participant 0's stream. */
const certified = (lone) => lone.wait(15).said('summary').at(-1)?.certified[0] ?? 0;
const ours = request(1, ['ours']);
const theirs = request(1, ['theirs']);

describe('a request', () => {
  test('is acknowledged once, to everyone', () => {
    const lone = new LoneParticipant().hear(0, ours).hear(0, ours);
    expect(lone.said('acks')).toMatchObject([{ to: OTHERS, ...ack(0, ours) }]);
  });

  test('is taken only after what is executed, and within the window', () => {
    const lone = new LoneParticipant().order(['first']).forget();
    lone.hear(0, ...[1, 1 + STREAM_WINDOW, 2 + STREAM_WINDOW].map((sequence) => request(sequence)));
    expect(acknowledged(lone)).toEqual([1 + STREAM_WINDOW]);
  });

  test('is not taken once its stream holds 12 MiB', () => {
    const lone = new LoneParticipant();
    const event = Buffer.alloc(2_000_000);
    for (let sequence = 1; sequence <= 7; sequence++) lone.hear(0, request(sequence, [event]));
    expect(acknowledged(lone)).toEqual([1, 2, 3, 4, 5, 6]);
  });

  test.each([
    ['a forged event after a sound one', request(1, ['sound', 'forged'])],
    ['a forged request to rejoin', request(1, [], [forged(rejoin(1))])],
    ['no valid encoding', { ...ours, payload: Buffer.from('junk') }],
  ])('with %s is not acknowledged, and its originator is then ignored for a while', (_, message) => {
    const lone = new LoneParticipant().hear(0, message).hear(0, request(2));
    expect([acknowledged(lone), lone.caught]).toEqual([[], [0]]);
    expect(acknowledged(lone.wait(5000).hear(0, request(2)))).toEqual([2]);
  });

  test('that contradicts an earlier one is not acknowledged', () => {
    const lone = new LoneParticipant().hear(0, ours, theirs);
    expect([lone.said('acks'), lone.caught]).toMatchObject([[ack(0, ours)], [0]]);
  });

  test('is certified by a quorum, of which its originator is one', () => {
    const lone = new LoneParticipant().hear(0, ours).hear(0, ack(0, ours));
    expect(certified(lone)).toBe(0);
    expect(certified(lone.hear(1, ack(0, ours)))).toBe(1);
  });

  test('is not certified by acknowledgements of another, even if they are then changed', () => {
    const lone = new LoneParticipant().hear(0, ours).hear(1, ack(0, theirs), ack(0, ours));
    expect([certified(lone), lone.caught]).toEqual([0, []]);
  });

  test('is not certified past a gap, nor before it has arrived', () => {
    const lone = new LoneParticipant().certify(0, request(2)).hearEach(OTHERS, () => ack(0, ours));
    expect([certified(lone), lone.caught]).toEqual([0, []]);
    expect(certified(lone.hear(0, ours))).toBe(2);
  });

  test('gives way to the one that a quorum acknowledged', () => {
    const lone = new LoneParticipant().hear(0, ack(0, theirs), ours).hearEach([1, 3], () => ack(0, theirs));
    expect([certified(lone), lone.caught]).toEqual([0, [0]]);
  });

  test('that is not executed yet outlives the execution of the one before it', () => {
    const lone = new LoneParticipant().hear(0, request(2)).order(['first']);
    expect(certified(lone.hear(1, ack(0, request(2))))).toBe(2);
  });

  test('of a participant that does not exist cannot be acknowledged', () => {
    expect(new LoneParticipant().hear(1, ack(4, ours)).certify(0, ours).wait(15).said('summary')).not.toEqual(
      [],
    );
  });
});

describe('our own events', () => {
  test('go at once after a lull, and then wait for company', () => {
    const lone = new LoneParticipant().submit('first').submit('second').submit('third');
    expect(lone.said('request')).toMatchObject([request(1, ['first'])]);
    expect(lone.wait(3).said('request')[1]).toMatchObject(request(2, ['second', 'third']));
  });

  test('fill half of the window, and no more', () => {
    const lone = new LoneParticipant('member', { requestBytes: 1 });
    for (let count = 0; count < STREAM_WINDOW; count++) lone.prime.submit(Buffer.from('event'));
    expect(lone.wait(10).said('request')).toHaveLength(STREAM_WINDOW / 2);
  });

  test.each([
    ['number', 1, MAX_BACKLOG_EVENTS],
    ['size', 2_000_000, 9],
  ])('wait while we may not vote, within a bound on their %s', (_, bytes, bound) => {
    const lone = new LoneParticipant('rejoining');
    const event = Buffer.alloc(bytes);
    const taken = Array.from({ length: bound + 5 }, () => lone.prime.submit(event));
    expect(taken.indexOf(false)).toBe(bound);
    expect(lone.wait(10).said('request')).toEqual([]);
  });

  test('are sent again only to those who have not acknowledged them', () => {
    const lone = new LoneParticipant().submit('ours').hear(1, ack(ME, ours)).forget();
    expect(lone.wait(100).said('request')).toMatchObject([{ ...ours, to: [0, 3] }]);
    lone.hearEach([0, 3], () => ack(ME, ours)).forget();
    expect(lone.wait(400).said('request')).toEqual([]);
  });

  test('are not sent again while a slow link could still be carrying them', () => {
    const lone = new LoneParticipant().submit(Buffer.alloc(100_000)).forget();
    expect(lone.wait(200).said('request')).toEqual([]);
    expect(lone.wait(200).said('request')).toHaveLength(1);
  });

  test('are sent again a little at a time, and not once we have lost our vote', () => {
    const lone = new LoneParticipant('member', { fetchBytes: 1 })
      .submit('ours')
      .wait(3)
      .submit('more')
      .forget();
    expect(lone.wait(100).said('request')).toMatchObject([ours]);
    lone.prime.stepDown();
    expect(lone.forget().wait(400).said('request')).toEqual([]);
  });
});

describe("checking a request's events, among seven", () => {
  const many = (sequence, event = 'event') => request(sequence, Array(4).fill(event));
  /** It has just heard from everyone. Participant 3's first request is for 5 and 6 to check. */
  const busy = () => new LoneParticipant('member', { size: 7 }).hearEach([0, 1, 3, 4, 5, 6], () => status());

  test('is left to others if f+1 hold it, the originator included', () => {
    const lone = busy()
      .hear(3, many(1))
      .hear(3, ack(3, many(1)))
      .hear(5, ack(3, many(1)));
    expect(acknowledged(lone.hear(4, ack(3, theirs)))).toEqual([]);
    lone.hear(6, ack(3, many(1)));
    expect([acknowledged(lone), lone.checks.events]).toEqual([[1], 0]);
  });

  test('is not waited for if they have already done it', () => {
    const lone = busy()
      .hearEach([5, 6], () => ack(3, many(1)))
      .hear(3, many(1));
    expect([acknowledged(lone), lone.checks.events]).toEqual([[1], 0]);
  });

  test('is not put off for requests outside the window, which could fill the waiting room', () => {
    const lone = busy().hear(3, ...Array(40).fill(many(601)), many(1));
    expect([acknowledged(lone), lone.checks.events]).toEqual([[], 0]);
  });

  test('falls to us when they take too long, so f cannot pass a forgery', () => {
    const lone = busy()
      .hear(3, many(1, 'forged'))
      .hear(5, ack(3, many(1, 'forged')));
    expect([acknowledged(lone.wait(10)), lone.caught]).toEqual([[], [3]]);
  });

  test.each([
    ['it has few events', () => busy().hear(3, request(1))],
    ['it is large', () => busy().hear(3, many(1, Buffer.alloc(40_000)))],
    ['it is our turn', () => busy().hear(0, many(1))],
    ['those whose turn it is are silent', () => busy().wait(50).hear(3, many(1))],
  ])('is done at once if %s', (_, arrive) => {
    expect(acknowledged(arrive())).toEqual([1]);
  });

  test('is dropped if the position is executed while it waits', () => {
    const lone = busy().hear(3, many(1));
    lone.prime.install({ ...lone.prime.state.frontier, slot: 9, eligible: [0, 0, 0, 1, 0, 0, 0] });
    expect(acknowledged(lone.wait(10))).toEqual([]);
  });
});

describe('reconciliation', () => {
  function partOf(sender: number, { payload }, vouchedFor = payload) {
    const parts = encodeParts(payload, { count: 4, needed: 2 });
    const path = new MerkleTree(parts.map((data) => leafDigest(data))).path(sender);
    const part = { data: parts[sender], path };
    return { type: 'reconcile', origin: 0, sequence: 1, digest: sha256(vouchedFor), part };
  }
  const voucher = (sent) => ({ ...partOf(0, sent), part: undefined });
  const firstIsEligible = decided(1, cutAt(0, [1, 0, 0, 0]));

  test('rebuilds a request from the parts of f+1, once', () => {
    const lone = new LoneParticipant().hear(1, partOf(1, theirs));
    expect([certified(lone), lone.caught]).toEqual([0, []]);
    lone.hear(3, partOf(3, theirs)).hearEach([0, 1], (sender) => partOf(sender, theirs));
    lone.hear(1, firstIsEligible).hear(1, partOf(1, theirs));
    expect([lone.executed, lone.noticed('reconciled').length, lone.caught]).toEqual([['theirs'], 1, []]);
  });

  test('certifies the request that we hold on the word of f+1, and not of f', () => {
    const lone = new LoneParticipant().hear(0, ours).hear(1, voucher(ours), voucher(ours));
    expect(certified(lone)).toBe(0);
    expect(certified(lone.hear(3, voucher(ours)))).toBe(1);
  });

  test('rebuilds nothing for a request that has arrived meanwhile', () => {
    const lone = new LoneParticipant().hear(1, partOf(1, ours)).hear(0, ours).hear(3, partOf(3, ours));
    expect([certified(lone), lone.noticed('reconciled')]).toEqual([1, []]);
  });

  test('exposes the sender of a false part, and does without it', () => {
    const lone = new LoneParticipant().hear(0, partOf(0, ours, theirs.payload)).hear(1, partOf(1, theirs));
    expect(lone.caught).toEqual([]);
    lone.hear(3, partOf(3, theirs)).hear(1, firstIsEligible);
    expect([lone.executed, lone.caught]).toEqual([['theirs'], [0]]);
  });

  test('exposes the sender of a part with no place in any tree', () => {
    const sent = partOf(1, theirs);
    expect(new LoneParticipant().hear(1, { ...sent, part: { ...sent.part, path: [] } }).caught).toEqual([1]);
  });

  test("keeps a sender's first part", () => {
    const lone = new LoneParticipant().hear(1, partOf(1, theirs), partOf(1, ours, theirs.payload));
    expect(certified(lone.hear(3, partOf(3, theirs)))).toBe(1);
  });

  test('takes no request but the certified one, whatever parts agree', () => {
    const lone = new LoneParticipant().hearEach([1, 3], (sender) => partOf(sender, ours, theirs.payload));
    expect(lone.hear(1, firstIsEligible).executed).toEqual([]);
  });

  function partsSentAfter(lone: LoneParticipant, matrix) {
    const cut = cutAt(1, [1, 0, 0, 0]);
    if (matrix) lone.hear(0, proposal(1, matrix));
    lone.hearEach(OTHERS, (signer) => vote('prepare', signer, 1, cut));
    return lone.said('reconcile').flatMap(({ to, part }) => (part ? to : []));
  }
  const holding = () => new LoneParticipant().hear(0, ours).hear(1, ack(0, ours)).wait(15);
  const eligibleBy = (signers) => matrixAt(1, [1, 0, 0, 0], signers);

  test('is for the first 2f+1 that have certified a request, towards those that have not', () => {
    expect(partsSentAfter(holding().hear(3, summary(3, { number: 0 })), eligibleBy([0, 1, ME]))).toEqual([3]);
    expect(partsSentAfter(holding(), eligibleBy(OTHERS))).toEqual([]);
  });

  test('is for anyone who has missed the proposal', () => {
    expect(partsSentAfter(holding(), undefined)).toEqual([3]);
  });
});
