// A site that replays a log of stored format 1 must do exactly what it did then, faults and all.
import { describe, expect, test } from 'vitest';
import { FIRST_RULES } from '../../src/base/rules.js';
import { costOf, LoneParticipant, ME } from './lone-participant.js';
import {
  election,
  listOf,
  matrixAt,
  nonceOf,
  OTHERS,
  ping,
  proposal,
  rejoin,
  report,
  summary,
} from './words.js';

const oldStyle = () => new LoneParticipant('member', { rules: FIRST_RULES });

describe('under the first rules', () => {
  const first = { number: 5, certified: [3, 0, 0, 0], clock: 9, due: 9 };
  const heldOf = (lone) =>
    lone.hear(1, { type: 'hello', nonce: nonceOf('new') }).said('history')[0].summary.statement;

  test.each([
    ['is later', { ...first, number: 6 }, true],
    ['takes back a deadline', { ...first, number: 6, due: 0 }, true],
    ['names any later incarnation', { incarnation: 7 }, true],
    ['is earlier', { number: 4 }, false],
  ])('a summary that %s', (_, second, isTaken) => {
    const lone = oldStyle().hear(1, summary(1, first), summary(1, second));
    expect([heldOf(lone), lone.caught]).toEqual([summary(1, isTaken ? second : first).statement, []]);
  });

  test('a summary of an earlier incarnation is dropped, and one that takes back a request is exposed', () => {
    const lone = oldStyle().hear(
      1,
      summary(1, { ...first, incarnation: 1 }),
      summary(1, { ...first, number: 6 }),
    );
    expect(heldOf(lone)).toMatchObject({ incarnation: 1 });
    expect(oldStyle().hear(1, summary(1, first), summary(1, { number: 6 })).caught).toEqual([1]);
  });

  test('an earlier summary with a later deadline is not even checked', () => {
    expect(
      costOf(oldStyle().hear(1, summary(1, first)), 1, summary(1, { number: 4, clock: 99, due: 99 })),
    ).toBe(0);
  });

  test("a leader proposes a follower's matrix as it came, if its own does not cover it", () => {
    const lone = oldStyle()
      .install(ME)
      .hearEach(OTHERS, (signer) => summary(signer, { incarnation: 7 }))
      .wait(5);
    lone.hear(0, { type: 'matrix', matrix: matrixAt(5) });
    expect(lone.said('proposal')).toMatchObject([
      { matrix: matrixAt(5).map(({ statement }) => ({ statement })) },
    ]);
  });

  test('a leader spends no slot on a matrix that the one just proposed has covered', () => {
    const lone = oldStyle()
      .install(ME)
      .wait(5)
      .hear(0, { type: 'matrix', matrix: matrixAt(5) });
    expect(lone.wait(5).said('proposal')).toHaveLength(1);
  });

  test('there is no backstop', () => {
    const lone = oldStyle()
      .hear(0, proposal(1, matrixAt(5)))
      .wait(3000);
    expect(lone.said('ping').at(-1).turnaround.worstUs).toBe(0);
  });

  test('a leader is not suspected before there is a limit, even if nobody can reach it', () => {
    const endless = ping(1, { turnaround: { typicalUs: 0, worstUs: 3_600_000_001 } });
    const suspicions = (lone) => lone.hearEach(OTHERS, () => endless).said('newLeader').length;
    expect([suspicions(oldStyle()), suspicions(new LoneParticipant())]).toEqual([0, 1]);
  });

  test('a list is not offered again after a rejoin', () => {
    const reports = { 0: report(), 1: report(), 3: report() };
    const lone = oldStyle()
      .hear(0, election(3))
      .deliver(reports)
      .order([], [rejoin(1)]);
    expect(lone.deliver({ 1: report([], 0, 1) }).said('reportList')).toMatchObject([
      { list: listOf(reports, 1) },
    ]);
  });
});
