import { describe, expect, test } from 'vitest';
import { costOf, LoneParticipant, ME, WINDOW } from './lone-participant.js';
import {
  certificate,
  cutAt,
  decided,
  election,
  endorsed,
  forged,
  listOf,
  matrixAt,
  OTHERS,
  proposal,
  rejoin,
  replay,
  report,
  request,
  status,
  summary,
  vote,
} from './words.js';

const slotsOf = (said) => said.map(({ slot }) => slot);

describe('a proposal', () => {
  test("of the view's leader is prepared once, and passed on to those who may lack it", () => {
    const lone = new LoneParticipant().hear(0, proposal(1));
    expect(costOf(lone, 1, proposal(1))).toBe(0);
    expect(lone.said('prepare')).toMatchObject([{ view: 0, slot: 1, cut: cutAt(1), to: OTHERS }]);
    expect(lone.said('proposal')).toMatchObject([{ to: [1, 3] }]);
  });

  test.each([
    ['of a follower', 1, proposal(1, matrixAt(1), 0, 1)],
    ['of the same leader for a later view', 0, proposal(1, matrixAt(1), 4)],
  ])('%s is ignored', (_, from, message) => {
    const lone = new LoneParticipant().hear(from, message);
    expect([lone.said('prepare'), lone.said('proposal'), lone.caught]).toEqual([[], [], []]);
  });

  test('for an executed slot is ignored', () => {
    const lone = new LoneParticipant().skip(1).hear(0, proposal(1));
    expect([lone.said('prepare'), lone.said('proposal')]).toEqual([[], []]);
  });

  test('is prepared only within the window, and kept for three windows', () => {
    const lone = new LoneParticipant();
    for (let slot = 1; slot <= 3 * WINDOW + 1; slot++) lone.hear(0, proposal(slot));
    const lastPrepared = () => Math.max(...slotsOf(lone.said('prepare')));
    expect(lastPrepared()).toBe(WINDOW);
    lone.skip(1);
    expect(lastPrepared()).toBe(WINDOW + 1);
    lone.skip(3 * WINDOW - 2);
    expect(lastPrepared()).toBe(3 * WINDOW);
  });

  const [first, second, third] = matrixAt(1);
  test.each([
    ['a false signature', forged(proposal(1))],
    ['a forged summary', proposal(1, [first, second, forged(third)])],
    ['one summary twice', proposal(1, [first, second, second])],
    ['the summary of a stranger', proposal(1, [first, second, summary(4)])],
    ['a summary of too few streams', proposal(1, [first, second, summary(3, { certified: [0] })])],
    ['a summary whose deadline is past its clock', proposal(1, [first, second, summary(3, { due: 1 })])],
  ])('with %s is held against whoever passed it on, and not against the leader', (_, message) => {
    const lone = new LoneParticipant().hear(3, message);
    expect([lone.said('prepare'), lone.caught]).toEqual([[], [3]]);
  });

  test('makes eligible what 2f+1 have certified, at a time that f+1 have reached', () => {
    const matrix = [
      summary(0, { certified: [9, 1, 0, 0], clock: 900 }),
      summary(1, { certified: [5, 1, 0, 7], clock: 20 }),
      summary(3, { certified: [2, 1, 0, 7], clock: 10 }),
    ];
    const lone = new LoneParticipant().hear(0, proposal(1, matrix));
    expect(lone.said('prepare')).toMatchObject([{ cut: cutAt(20, [2, 1, 0, 0]) }]);
  });

  test('that contradicts another is not prepared, and both are shown to everyone, once', () => {
    const lone = new LoneParticipant().hear(0, proposal(1)).forget();
    lone.hear(1, proposal(1, matrixAt(7))).hear(3, proposal(1, matrixAt(8)));
    expect(lone.said('prepare')).toEqual([]);
    expect(lone.said('proposal')).toMatchObject([{ to: OTHERS }, { to: OTHERS }]);
    expect(lone.said('newLeader')).toMatchObject([{ view: 1 }]);
    expect(new Set(lone.caught)).toEqual(new Set([0]));
  });

  test('that differs from another but has the same cut accuses nobody', () => {
    const lone = new LoneParticipant().hear(0, proposal(1), proposal(1, [first, second]));
    expect([lone.caught, lone.said('newLeader')]).toEqual([[], []]);
  });
});

describe.each([
  ['prepare', (lone) => lone.said('commit').length],
  ['commit', (lone) => lone.blocks.length],
])('the %s round', (phase, timesPassed) => {
  /** Our own vote and the leader's are in, so one more makes a quorum. */
  function oneVoteShort(): LoneParticipant {
    const lone = new LoneParticipant().hear(0, proposal(1));
    if (phase === 'commit') lone.hearEach([0, 1], (signer) => vote('prepare', signer, 1));
    return lone.hear(0, vote(phase, 0, 1));
  }

  test('ends with a quorum of matching votes, once', () => {
    const lone = oneVoteShort();
    expect(timesPassed(lone)).toBe(0);
    expect(timesPassed(lone.hear(3, vote(phase, 3, 1)))).toBe(1);
    expect(timesPassed(lone.hear(1, vote(phase, 1, 1)))).toBe(1);
  });

  test.each([
    ['the same voter twice', 0, [vote(phase, 0, 1)]],
    ["another's vote, passed on", 3, [vote(phase, 0, 1)]],
    ['a vote for another cut', 3, [vote(phase, 3, 1, cutAt(7))]],
    ['a vote for other requests', 3, [vote(phase, 3, 1, cutAt(1, [0, 0, 0, 1]))]],
    ['a vote that replaces an earlier one', 3, [vote(phase, 3, 1, cutAt(7)), vote(phase, 3, 1)]],
    ['a vote in another view', 3, [vote(phase, 3, 1, cutAt(1), 4)]],
    ['a vote for a slot far ahead', 3, [vote(phase, 3, 1000)]],
  ])('does not count %s', (_, from, votes) => {
    const lone = oneVoteShort().hear(from, ...votes);
    expect([timesPassed(lone), lone.caught]).toEqual([0, []]);
  });

  test('exposes a vote with a false signature, and goes on without it', () => {
    const lone = oneVoteShort().hear(3, forged(vote(phase, 3, 1)));
    expect([timesPassed(lone), lone.caught]).toEqual([0, [3]]);
    expect(timesPassed(lone.hear(1, vote(phase, 1, 1)))).toBe(1);
  });
});

describe('a commit certificate', () => {
  const sound = certificate('commit', 1);
  const [first, second, third] = sound.signatures;

  test.each([
    ['too few signatures', { ...sound, signatures: [first, second] }],
    ['one signature three times', { ...sound, signatures: [first, first, first] }],
    ['padding', { ...sound, signatures: [first, second, third, third] }],
    ['a false last signature', { ...sound, signatures: [first, second, forged(third)] }],
    ['the signature of a stranger', certificate('commit', 1, cutAt(1), 0, [0, 1, 4])],
    ['prepares for commits', certificate('prepare', 1)],
    ['the signatures of another slot', { ...certificate('commit', 2, cutAt(1)), slot: 1 }],
    ['the signatures of another cut', { ...sound, cut: cutAt(7) }],
    ['the signatures of another view', { ...sound, view: 1 }],
  ])('with %s executes nothing, and exposes its sender', (_, certificate) => {
    const lone = new LoneParticipant().hear(3, { type: 'decided', certificate });
    expect([lone.slot, lone.caught]).toEqual([0, [3]]);
  });

  test('is checked once, and executes only after the slots before it', () => {
    const lone = new LoneParticipant().hear(0, decided(2));
    expect([costOf(lone, 1, decided(2)), lone.slot]).toEqual([0, 0]);
    expect(slotsOf(lone.hear(0, decided(1)).blocks)).toEqual([1, 2]);
  });

  test('waits for its requests, which run stream by stream, and never twice or back in time', () => {
    const lone = new LoneParticipant().hear(0, decided(1, cutAt(50, [1, 0, 0, 1])));
    expect(lone.certify(3, request(1, ['third'])).slot).toBe(0);
    lone.certify(0, request(1, ['first', 'second']));
    lone.hear(0, decided(2, cutAt(10)), decided(3, cutAt(20, [1, 0, 0, 1])));
    expect(lone.executed).toEqual(['first', 'second', 'third']);
    expect(lone.blocks.map(({ time }) => time)).toEqual([50, 50, 50]);
  });
});

describe('one who may not vote', () => {
  test('executes what is decided, but prepares, commits and summarizes nothing', () => {
    const lone = new LoneParticipant('rejoining').hear(0, proposal(1));
    for (const phase of ['prepare', 'commit']) lone.hearEach(OTHERS, (signer) => vote(phase, signer, 1));
    lone.certify(0, request(1)).wait(20);
    expect(lone.slot).toBe(1);
    expect(['prepare', 'commit', 'summary', 'acks', 'matrix'].flatMap((type) => lone.said(type))).toEqual([]);
  });

  test('proposes nothing, even in a view of its own', () => {
    const lone = new LoneParticipant('rejoining')
      .install(ME)
      .hear(0, { type: 'matrix', matrix: matrixAt(5) });
    expect(lone.wait(20).said('proposal')).toEqual([]);
  });
});

describe('a matrix', () => {
  const demand = (matrix) => ({ type: 'matrix', matrix });
  const leader = () => new LoneParticipant().install(ME).wait(10).forget();

  test('is proposed by the leader once, and a repeat is not even checked', () => {
    const lone = leader().hear(0, demand(matrixAt(5)));
    expect(costOf(lone, 1, demand(matrixAt(5)))).toBe(0);
    expect(lone.wait(20).said('proposal')).toMatchObject([{ view: ME, slot: 1 }]);
    expect(lone.said('matrix')).toEqual([]);
  });

  test('is of no concern to a follower', () => {
    const lone = new LoneParticipant();
    expect(costOf(lone, 1, demand(matrixAt(5)))).toBe(0);
    expect(
      lone
        .hearEach(OTHERS, (signer) => matrixAt(5, undefined, [signer])[0])
        .wait(20)
        .said('proposal'),
    ).toEqual([]);
  });

  test('is not demanded by the leader of itself, by one who may not vote, or during a view change', () => {
    const participants = [
      leader(),
      new LoneParticipant('rejoining'),
      new LoneParticipant().hear(0, election(1)),
    ];
    for (const lone of participants) {
      for (const time of [5, 6]) lone.hearEach(OTHERS, (signer) => matrixAt(time, undefined, [signer])[0]);
      expect(lone.wait(10).said('matrix')).toEqual([]);
    }
  });

  test('with a forged summary is not proposed', () => {
    const lone = leader().hear(0, demand(matrixAt(5).map(forged)));
    expect([lone.wait(20).said('proposal'), lone.caught]).toEqual([[], [0]]);
  });

  test('is not proposed for what has been executed already', () => {
    const lone = leader().hear(0, decided(1, cutAt(9)));
    lone.hearEach(OTHERS, (signer) => matrixAt(5, undefined, [signer])[0]);
    expect(lone.wait(20).said('proposal')).toEqual([]);
  });

  test('is not proposed again because an earlier slot has executed', () => {
    const lone = leader()
      .hear(0, demand(matrixAt(1)))
      .wait(3)
      .hear(0, demand(matrixAt(2)));
    expect(slotsOf(lone.skip(1).wait(20).said('proposal'))).toEqual([1, 2]);
  });

  test('is not proposed for a deadline that only f have seen pass', () => {
    const lone = leader().hear(0, summary(0, { clock: 5000, due: 5000 }));
    expect(lone.wait(20).said('proposal')).toEqual([]);
  });

  test('waits for the view change to end', () => {
    const lone = new LoneParticipant().hear(0, election(ME)).hear(0, demand(matrixAt(5)));
    expect(lone.wait(20).said('proposal')).toEqual([]);
  });

  test('waits for company after a proposal, and at three windows for execution', () => {
    const lone = leader()
      .hear(0, demand(matrixAt(1)))
      .hear(0, demand(matrixAt(2)));
    expect(slotsOf(lone.said('proposal'))).toEqual([1]);
    for (let time = 3; time < 20; time++) lone.wait(3).hear(0, demand(matrixAt(time)));
    expect(Math.max(...slotsOf(lone.said('proposal')))).toBe(3 * WINDOW);
  });
});

describe('a summary', () => {
  const ahead = summary(1, { number: 5, certified: [3, 0, 0, 0] });
  const known = (lone) => lone.hear(1, { type: 'hello', nonce: '.'.repeat(32) }).said('history')[0].summary;

  test("counts only from its signer, and with its signer's signature", () => {
    expect(known(new LoneParticipant().hear(3, ahead))).toBeUndefined();
    expect(new LoneParticipant().hear(1, forged(ahead)).caught).toEqual([1]);
  });

  test.each([
    ['takes something back', { number: 6, certified: [2, 0, 0, 0] }],
    ['is older but says more', { number: 4, certified: [4, 0, 0, 0] }],
    ['has the same number but says more', { number: 5, certified: [4, 0, 0, 0] }],
  ])('that %s exposes its signer', (_, fields) => {
    expect(new LoneParticipant().hear(1, ahead, summary(1, fields)).caught).toEqual([1]);
  });

  test('of ours waits for company after the one before', () => {
    const lone = new LoneParticipant();
    for (const sequence of [1, 2, 3]) lone.certify(0, request(sequence));
    expect(
      new Set(
        lone
          .wait(20)
          .said('summary')
          .map(({ certified }) => certified[0]),
      ),
    ).toEqual(new Set([1, 3]));
  });

  test('that was overtaken changes nothing, and is not even checked', () => {
    const lone = new LoneParticipant().hear(1, ahead);
    expect(costOf(lone, 1, summary(1, { number: 4 }))).toBe(0);
    lone.hear(0, proposal(1, [summary(1, { number: 4 })]));
    expect([known(lone).statement, lone.caught]).toEqual([ahead.statement, []]);
  });

  test('of a new incarnation starts afresh, and one of the old then counts for nothing', () => {
    const reborn = summary(1, { incarnation: 1 });
    const lone = new LoneParticipant()
      .hear(1, ahead)
      .order([], [rejoin(1)])
      .hear(1, reborn, summary(1, { number: 6 }));
    expect([known(lone).statement, lone.caught]).toEqual([reborn.statement, []]);
  });
});

describe("the leader's proof of inconsistent summaries", () => {
  const [left, right] = [
    [1, 0, 0, 0],
    [0, 1, 0, 0],
  ].map((certified) => summary(1, { certified }));
  const proof = (...matrix) => ({ type: 'matrix', matrix });

  test.each([
    ['is believed if both are signed', proof(left, right), [1]],
    ['exposes the leader if the first is forged', proof(forged(left), right), [0]],
    ['exposes the leader if the second is forged', proof(left, forged(right)), [0]],
    ['exposes the leader if they are of two incarnations', proof(left, summary(1, { incarnation: 1 })), [0]],
    ['never makes us accuse ourselves', proof(summary(ME), summary(ME, { certified: [1, 0, 0, 0] })), []],
    ['is ignored if it names a stranger', proof(summary(4), summary(4, { certified: [1, 0, 0, 0] })), []],
  ])('%s', (_, message, caught) => {
    expect(new LoneParticipant().hear(0, message).caught).toEqual(caught);
  });

  test("cannot be undone by a proposal that brings the culprit's summary back", () => {
    const lone = new LoneParticipant().hear(1, left).hear(0, proof(left, right), proposal(1, [left]));
    expect(lone.prime.state.peers[1].row).toBeUndefined();
  });

  test('does not excuse it from its replay', () => {
    const lone = new LoneParticipant().hear(0, election(4), {
      type: 'viewChangeProof',
      ...endorsed(4, listOf({}, 1)),
    });
    lone.hear(0, proof(left, right)).wait(450);
    expect(lone.said('ping').at(-1).turnaround.worstUs).toBeGreaterThan(300_000);
  });
});

describe('a slot that executes ahead of our own votes', () => {
  const toldOf = (lone) =>
    lone
      .hear(0, decided(1))
      .said('decided')
      .flatMap(({ to }) => to);

  test('is passed on to those who may be waiting for them, unless f+1 are past it', () => {
    const lone = () => new LoneParticipant().hear(0, status({ executed: 1 }));
    expect(toldOf(lone())).toEqual([1, 3]);
    expect(toldOf(lone().hear(1, status({ executed: 1 })))).toEqual([]);
  });

  test('is passed on by one whose only commit was in an earlier view', () => {
    const reports = { 0: report(), 1: report([certificate('prepare', 1)]), 3: report() };
    const lone = new LoneParticipant().hearEach(OTHERS, (signer) => vote('prepare', signer, 1));
    lone
      .hear(0, election(1))
      .deliver(reports)
      .hear(1, replay(1, listOf(reports, 2)));
    expect([lone.said('prepare'), lone.said('commit')]).toMatchObject([[{ view: 1 }], [{ view: 0 }]]);
    lone.hear(0, { type: 'decided', certificate: certificate('commit', 1, cutAt(1), 1) });
    expect(lone.said('decided')).toMatchObject([{ to: OTHERS, certificate: { view: 1, slot: 1 } }]);
  });

  test('is not, by one who has voted or may not vote', () => {
    const voted = new LoneParticipant()
      .hear(0, proposal(1))
      .hearEach(OTHERS, (signer) => vote('prepare', signer, 1));
    expect([toldOf(voted), toldOf(new LoneParticipant('rejoining'))]).toEqual([[], []]);
  });
});
