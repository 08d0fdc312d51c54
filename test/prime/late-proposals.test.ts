// A proposal that arrives for a slot which is already taken, or already executed.
import { describe, expect, test } from 'vitest';
import { FIRST_RULES } from '../../src/base/rules.js';
import { costOf, LoneParticipant } from './lone-participant.js';
import {
  certificate,
  cutAt,
  election,
  forged,
  listOf,
  matrixAt,
  ping,
  proposal,
  replay,
  report,
  vote,
} from './words.js';

const RIVAL = proposal(1, matrixAt(7));
const executed = (settings = {}) => new LoneParticipant('member', settings).skip(1);
const decidedIn = (view: number) => ({
  type: 'decided',
  certificate: certificate('commit', 1, cutAt(1), view),
});

describe('a proposal for an executed slot', () => {
  test('that contradicts it deposes the leader, and a further one is not even checked', () => {
    const lone = executed().hear(1, RIVAL);
    expect([lone.caught, lone.said('newLeader').length]).toEqual([[0], 1]);
    expect(costOf(lone, 3, proposal(1, matrixAt(8)))).toBe(0);
  });

  test('that is forged exposes its sender, and not the leader', () => {
    const lone = executed().hear(1, forged(RIVAL));
    expect([lone.caught, lone.said('newLeader')]).toEqual([[1], []]);
  });

  const inViewOne = () => new LoneParticipant().hear(0, election(1));
  const bound = listOf({ 0: report([certificate('prepare', 1)]) }, 2);
  test.each([
    ['it is the one that was executed', executed, proposal(1)],
    [
      'the slot was decided in another view',
      () => new LoneParticipant().install(1).hear(0, decidedIn(0)),
      proposal(1, matrixAt(7), 1),
    ],
    [
      'the replay bound the slot',
      () => inViewOne().hear(1, replay(1, bound), decidedIn(1)),
      proposal(1, matrixAt(7), 1),
    ],
    ['the replay has yet to come', () => inViewOne().hear(0, decidedIn(1)), proposal(1, matrixAt(7), 1)],
    ['the first rules hold', () => executed({ rules: FIRST_RULES }), RIVAL],
  ])('accuses nobody if %s', (_, start, message) => {
    const lone = start().hear(3, message);
    expect([lone.slot, lone.caught, lone.said('newLeader')]).toEqual([1, [], []]);
  });
});

test.each([
  ['is not even checked', {}, 0],
  ['is checked under the first rules, and accuses nobody', { rules: FIRST_RULES }, 3],
])('a second proposal of the same cut %s', (_, settings, checks) => {
  const lone = new LoneParticipant('member', settings).hear(0, proposal(1));
  expect([costOf(lone, 1, proposal(1, matrixAt(1).slice(1))), lone.caught]).toEqual([checks, []]);
});

test('a copy of the proposal that we hold costs nothing under the first rules', () => {
  const lone = new LoneParticipant('member', { rules: FIRST_RULES }).hear(0, proposal(1));
  expect(costOf(lone, 1, proposal(1))).toBe(0);
});

test('a proposal after a hole is not prepared, but is remembered against its leader through a restart', () => {
  const lone = new LoneParticipant().hear(1, vote('prepare', 1, 1)).hear(0, proposal(2));
  expect(lone.said('prepare')).toEqual([]);
  expect(lone.restart().hear(0, proposal(2, matrixAt(7))).caught).toEqual([0]);
});

test('f peers that call the leader distant cannot make us take its proposals more slowly', () => {
  const lone = new LoneParticipant().wait(400);
  lone.wait(100).hear(0, { type: 'pong', number: lone.said('ping')[0].number });
  lone.hear(1, ping(1, { roundTrips: [{ typicalUs: 100_000, worstUs: 100_000 }] }));
  for (let slot = 1; slot <= 30; slot++) {
    expect(lone.wait(1).hear(0, proposal(slot)).said('prepare').at(-1)).toMatchObject({ slot });
    lone.skip(1);
  }
});
