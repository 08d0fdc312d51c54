// Suspect-Leader's order statistics: f liars can neither depose a leader nor protect one.
import { describe, expect, test } from 'vitest';
import { LoneParticipant, WINDOW } from './lone-participant.js';
import { cutAt, decided, matrixAt, OTHERS, ping, proposal, request } from './words.js';

const timing = (ms: number) => ({ typicalUs: 1000 * ms, worstUs: 1000 * ms });
const reporting = (turnaroundMs: number, fields = {}) =>
  ping(1, { turnaround: timing(turnaroundMs), bound: timing(50), ...fields });
const suspects = (lone) => lone.said('newLeader').length > 0;
/** The leader is shown a matrix, and does not answer. */
const waiting = (lone: LoneParticipant, time = 500) =>
  lone.hearEach(OTHERS, (signer) => matrixAt(time, undefined, [signer])[0]);

describe('the leader', () => {
  test.each([
    ['all but f report too slow', [51, 51, 51], true],
    ['f+1 find prompt enough', [50, 9000, 9000], false],
  ])('whom %s', (_, reports, isSuspected) => {
    const lone = new LoneParticipant().hearEach(OTHERS, (peer) => reporting(reports[OTHERS.indexOf(peer)]));
    expect(suspects(lone)).toBe(isSuspected);
  });

  test('is not judged by reports on another view, nor before there is a limit', () => {
    expect(suspects(new LoneParticipant().hearEach(OTHERS, () => reporting(9000, { view: 4 })))).toBe(false);
    expect(
      suspects(new LoneParticipant().hearEach(OTHERS, () => reporting(9000, { bound: undefined }))),
    ).toBe(false);
  });

  test('has no limit while too few have named a bound', () => {
    expect(new LoneParticipant().hear(1, reporting(0)).prime.turnaround().acceptableWorstMs).toBeUndefined();
  });

  test('is reported on quickly while it is late, and at the usual pace once it is plainly gone', () => {
    const lone = waiting(new LoneParticipant().hearEach(OTHERS, () => reporting(0))).wait(200);
    const pingsIn = (ms: number) => lone.forget().wait(ms).said('ping').length;
    expect(pingsIn(500)).toBeGreaterThan(15);
    lone.wait(1500);
    expect(pingsIn(800)).toBeLessThanOrEqual(2);
  });

  test('is reported at once when its connection breaks', () => {
    const lone = new LoneParticipant().wait(30);
    lone.prime.disconnected(0, lone.now);
    expect(lone.wait(1).said('ping')[0]?.turnaround.worstUs).toBeGreaterThan(3_600_000_000);
  });

  test('is allowed the (f+1)-th highest bound, where ours is not known', () => {
    const bounds = { 0: 30, 1: 10, 3: 20 };
    const lone = new LoneParticipant().hearEach(OTHERS, (peer) =>
      reporting(0, { bound: timing(bounds[peer]) }),
    );
    expect(lone.prime.turnaround()).toMatchObject({ acceptableTypicalMs: 30, acceptableWorstMs: 30 });
  });

  test('is sent one matrix for one demand, and the next only after a pause', () => {
    const lone = waiting(new LoneParticipant()).wait(10);
    expect(lone.said('matrix')).toMatchObject([{ to: [0] }]);
    expect(waiting(waiting(lone.forget(), 600), 700).said('matrix')).toHaveLength(1);
  });

  test.each([
    ['in no slot', [], true],
    ['in the next slot', [1], false],
    ['only after a hole', [2], true],
  ])('that covers our matrix %s', (_, slots, isStillAwaited) => {
    const lone = waiting(new LoneParticipant());
    lone.hear(0, ...slots.map((slot) => proposal(slot, matrixAt(500)))).wait(450);
    expect(lone.said('ping').at(-1).turnaround.worstUs > 300_000).toBe(isStillAwaited);
  });

  test.each([
    ['is full, and waits for a request', WINDOW, 500, false],
    ['has room', WINDOW - 1, 500, true],
    ['has been stuck for ten seconds', WINDOW, 11_000, true],
  ])('while our window %s', (_, slots, waitMs, isTimed) => {
    const lone = new LoneParticipant();
    for (let slot = 1; slot <= slots; slot++) lone.hear(0, decided(slot, cutAt(0, [1, 0, 0, 0])));
    waiting(lone).wait(waitMs);
    expect(lone.said('ping').at(-1).turnaround.worstUs > 300_000).toBe(isTimed);
  });

  test('is credited with one prompt answer for a burst of proposals, and with none while we wait for it', () => {
    const creditsAfterBurst = (lone: LoneParticipant) => {
      for (let slot = 1; slot <= 3; slot++) lone.hear(0, proposal(slot));
      return lone.prime.state.monitor.waits.length;
    };
    expect([new LoneParticipant(), waiting(new LoneParticipant())].map(creditsAfterBurst)).toEqual([1, 0]);
  });

  test('earns no excuse from a full window that has only just stopped', () => {
    const lone = new LoneParticipant().skip(1);
    for (let slot = 2; slot <= WINDOW + 1; slot++) lone.hear(0, proposal(slot));
    waiting(lone)
      .wait(5)
      .skip(1)
      .hear(0, proposal(WINDOW + 2, matrixAt(500)))
      .wait(450);
    expect(lone.said('ping').at(-1).turnaround.worstUs).toBe(5000);
  });
});

describe('round trips', () => {
  /** Answers each of its next pings after a delay that depends on the peer. */
  function answerPings(lone: LoneParticipant, count: number, delaysMs: Record<number, number>) {
    for (let left = count; left > 0; left--) {
      while (lone.forget().wait(1).said('ping').length === 0);
      const [{ number }] = lone.said('ping');
      const sentAt = lone.now;
      for (const peer of OTHERS)
        lone.wait(sentAt + delaysMs[peer] - lone.now).hear(peer, { type: 'pong', number });
    }
    return lone;
  }

  test('set our pace, which f slow peers cannot slow', () => {
    const lone = answerPings(new LoneParticipant(), 1, { 0: 6, 1: 8, 3: 300 });
    expect(lone.prime.turnaround().roundTripMs).toBe(8);
  });

  test('are not taken for queueing because f peers have slowed down', () => {
    const lone = answerPings(new LoneParticipant(), 1, { 0: 20, 1: 20, 3: 20 });
    const { summaryWaitMs } = lone.prime.turnaround();
    expect(answerPings(lone, 2, { 0: 20, 1: 20, 3: 200 }).prime.turnaround().summaryWaitMs).toBe(
      summaryWaitMs,
    );
  });

  test('to peers that have never answered count as long, not as short', () => {
    const lone = new LoneParticipant().wait(400);
    const [{ number }] = lone.said('ping');
    lone.hear(0, { type: 'pong', number }).wait(20).hear(1, { type: 'pong', number });
    expect(lone.prime.turnaround().roundTripMs).toBe(30);
  });

  test('are not measured by an answer to a ping that we never sent', () => {
    const lone = new LoneParticipant().hearEach(OTHERS, () => ({ type: 'pong', number: 999 })).wait(400);
    expect(lone.said('ping').at(-1).roundTrips).toEqual(Array(4).fill(undefined));
  });

  test('that are long make us check every request ourselves', () => {
    const lone = answerPings(new LoneParticipant(), 1, { 0: 60, 1: 60, 3: 60 });
    expect(lone.hear(3, request(1, Array(4).fill('event'))).said('acks')).toHaveLength(1);
  });

  test('are answered once for each ping, at a bounded rate', () => {
    const lone = new LoneParticipant()
      .hear(1, ping(1))
      .hear(1, ping(2))
      .wait(20)
      .hear(1, ping(2))
      .hear(1, ping(3));
    expect(lone.said('pong').map(({ number }) => number)).toEqual([1, 3]);
  });
});
