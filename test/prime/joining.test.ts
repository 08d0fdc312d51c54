import { describe, expect, test } from 'vitest';
import { decode } from '../../src/codec/schema.js';
import { STREAM_WINDOW } from '../../src/prime/config.js';
import { payload } from '../../src/prime/messages.js';
import { LoneParticipant, ME, WINDOW } from './lone-participant.js';
import { ack, forged, nonceOf, proposal, rejoin, request, status, summary } from './words.js';

const standingOf = (lone) => lone.prime.state.standing;
const history = (lone, row?, nonce = lone.prime.state.nonce) => ({ type: 'history', nonce, summary: row });

describe('a participant with an empty disk', () => {
  test('votes once a quorum, itself included, knows of no history', () => {
    const lone = new LoneParticipant('joining');
    expect(standingOf(lone.hear(0, history(lone), history(lone)))).toBe('joining');
    expect(standingOf(lone.hear(1, history(lone, undefined, nonceOf('an earlier start'))))).toBe('joining');
    expect(standingOf(lone.hear(1, history(lone)))).toBe('member');
  });

  test.each([
    ['its own summary', summary(ME), 'rejoining'],
    ['a forged summary', forged(summary(ME)), 'member'],
    ["another's summary", summary(3), 'member'],
  ])('that is shown %s is then %s', (_, row, standing) => {
    const lone = new LoneParticipant('joining');
    lone.hear(3, history(lone, row)).hearEach([0, 1], () => history(lone));
    expect(standingOf(lone)).toBe(standing);
  });

  test('acknowledges no request that it does not hold, once it may vote', () => {
    const [held, certified] = [request(1, ['held']), request(1, ['certified'])];
    const lone = new LoneParticipant('joining')
      .hear(0, ack(0, certified), held)
      .hearEach([1, 3], () => ack(0, certified));
    lone
      .hearEach([1, 3], () => history(lone))
      .wait(5000)
      .hear(0, certified);
    expect([standingOf(lone), lone.said('acks')]).toEqual(['member', []]);
  });

  test('is answered at a bounded rate, and muted if it floods', () => {
    const hello = { type: 'hello', nonce: nonceOf('new') };
    const lone = new LoneParticipant().hear(1, hello, hello);
    expect([lone.said('history').length, lone.noticed('muted')]).toEqual([1, []]);
    expect(lone.hear(1, ...Array(200).fill(hello)).noticed('muted')).toMatchObject([{ culprit: 1 }]);
  });
});

describe('a member', () => {
  test.each([
    ['that it remembers', {}, 'member'],
    ['later than any that it remembers', { number: 2 }, 'rejoining'],
    ['of a later incarnation', { incarnation: 1 }, 'rejoining'],
  ])('that meets a summary of its own %s is then %s', (_, fields, standing) => {
    expect(standingOf(new LoneParticipant().hear(0, proposal(1, [summary(ME, fields)])))).toBe(standing);
  });

  test('stops voting when another disk rejoins under its key', () => {
    expect(standingOf(new LoneParticipant().order([], [rejoin(ME)]))).toBe('rejoining');
  });
});

describe('a request to rejoin', () => {
  const passedOn = (lone) => lone.said('request').flatMap((each) => decode(payload, each.payload).rejoins);

  test('is put into the order', () => {
    expect(passedOn(new LoneParticipant().hear(1, rejoin(1)))).toMatchObject([{ signer: 1 }]);
  });

  test.each([
    ['from a third party', rejoin(3), []],
    ['that skips an incarnation', rejoin(1, 2), []],
    ['with a false signature', forged(rejoin(1)), [1]],
  ])('%s is not', (_, message, caught) => {
    const lone = new LoneParticipant().hear(1, message);
    expect([passedOn(lone), lone.caught]).toEqual([[], caught]);
  });

  test('skips every open window, and our events in them are sent again', () => {
    const lone = new LoneParticipant()
      .submit('ours')
      .forget()
      .order([], [rejoin(1)])
      .wait(5);
    expect(lone.slot).toBe(1 + WINDOW);
    expect(lone.said('request')).toMatchObject([request(STREAM_WINDOW + 1, ['ours'])]);
    expect(standingOf(lone)).toBe('member');
  });

  test('of a stranger is not even valid', () => {
    expect(new LoneParticipant().hear(0, request(1, [], [rejoin(4)])).caught).toEqual([0]);
  });

  test('takes effect once, and the next only after a gap that doubles', () => {
    const lone = new LoneParticipant();
    const incarnationAfter = (asked: number, time: number) =>
      lone.order([], [rejoin(1, asked)], time).prime.state.frontier.members[1].incarnation;
    const attempts = [
      [1, 0],
      [2, 4999],
      [1, 5000],
      [2, 5000],
      [3, 14_999],
      [3, 15_000],
    ];
    expect(attempts.map(([asked, time]) => incarnationAfter(asked, time))).toEqual([1, 1, 1, 2, 2, 3]);
  });

  test('of our own is made only once we have nearly caught up, and gives us back the vote', () => {
    const lone = new LoneParticipant('rejoining').hearEach([0, 1], () => status({ executed: WINDOW + 1 }));
    expect(lone.wait(200).said('rejoin')).toEqual([]);
    const [{ incarnation, nonce }] = lone.skip(1).wait(400).said('rejoin');
    lone.order([], [rejoin(ME, incarnation, nonce)]).wait(5);
    expect(lone.said('summary')[0]).toMatchObject({ incarnation: 1 });
    expect(passedOn(lone)).toEqual([]);
    expect(lone.restart().prime.state).toMatchObject({ standing: 'member', incarnation: 1 });
  });
});
