import { describe, expect, test } from 'vitest';
import { LoneParticipant, WINDOW } from './lone-participant.js';
import {
  certificate,
  decided,
  election,
  endorsed,
  fetch,
  listOf,
  proposal,
  replay,
  report,
  request,
  status,
  vote,
} from './words.js';

const slotsSent = (lone) => lone.said('decided').map(({ certificate }) => certificate.slot);
const answered = (lone) => lone.said('status').some(({ endsAnswer }) => endsAnswer);

describe('an answer to a fetch', () => {
  test('starts with a few slots, and doubles while the peer uses it', () => {
    const lone = new LoneParticipant().skip(30).forget();
    expect(slotsSent(lone.hear(1, fetch({ executed: 2 })))).toEqual([3, 4, 5, 6]);
    expect(slotsSent(lone.forget().hear(1, fetch({ executed: 6 })))).toHaveLength(8);
  });

  test('is not repeated for a peer that asks again at once', () => {
    const lone = new LoneParticipant().skip(9).hear(1, fetch()).forget();
    expect(answered(lone.hear(1, fetch()))).toBe(false);
    expect(slotsSent(lone.wait(100).hear(1, fetch()))).toEqual([1, 2, 3, 4]);
  });

  test("comes out of that peer's budget alone", () => {
    const lone = new LoneParticipant('member', { fetchBytes: 2048, fetchBytesPerMs: 1 }).skip(9);
    lone
      .hear(1, fetch())
      .hear(1, fetch({ executed: 1 }))
      .forget();
    expect(answered(lone.hear(1, fetch({ executed: 2 })))).toBe(false);
    expect(slotsSent(lone.hear(3, fetch()))).toEqual([1]);
  });

  test('is not given to a malformed fetch', () => {
    expect(answered(new LoneParticipant().order(['first']).hear(1, fetch({ certified: [] })))).toBe(false);
  });

  test('holds the requests that the peer lacks, as far as they fit', () => {
    const lone = new LoneParticipant('member', { fetchBytes: 6000 });
    for (let sequence = 1; sequence <= 5; sequence++) lone.certify(0, request(sequence));
    lone
      .hear(0, decided(1, { eligible: [5, 0, 0, 0], time: 0 }))
      .skip(1)
      .forget();
    lone.hear(1, fetch({ certified: [1, 0, 0, 0] }));
    expect([slotsSent(lone), lone.said('reconcile').map(({ sequence }) => sequence)]).toEqual([[1], [2, 3]]);
  });

  test('stops at a slot whose requests the peer has no room for', () => {
    const lone = new LoneParticipant();
    for (let sequence = 1; sequence <= 129; sequence++) {
      lone.certify(0, request(sequence));
      if (sequence === 100 || sequence === 129)
        lone.hear(0, decided(lone.slot + 1, { eligible: [sequence, 0, 0, 0], time: 0 }));
    }
    expect(slotsSent(lone.skip(1).forget().hear(1, fetch()))).toEqual([1, 2]);
  });

  test('repeats our votes, or the certificate that has replaced them', () => {
    const lone = new LoneParticipant().hear(0, proposal(1), proposal(2)).hear(0, decided(2));
    lone
      .hearEach([0, 1], (signer) => vote('prepare', signer, 1))
      .forget()
      .hear(3, fetch());
    for (const type of ['proposal', 'prepare', 'commit'])
      expect(lone.said(type)).toMatchObject([{ slot: 1, to: [3] }]);
    expect(slotsSent(lone)).toEqual([2]);
  });

  test('does not repeat them for a peer that only wants its next batch', () => {
    const lone = new LoneParticipant().skip(2).hear(0, proposal(3)).forget();
    expect(
      lone
        .hear(3, fetch())
        .hear(3, fetch({ executed: 2 }))
        .said('prepare'),
    ).toHaveLength(1);
  });

  test('repeats only the latest step of a view change', () => {
    const reports = { 0: report(), 1: report([certificate('prepare', 1)]), 3: report() };
    const list = listOf(reports, 2);
    const lone = new LoneParticipant().hear(0, election(3)).deliver(reports);
    const repeatedTo = (peer: number) => {
      lone.forget().hear(peer, fetch({ view: 3, installed: false }));
      return ['endorsement', 'viewChangeProof', 'replay'].filter((type) => lone.said(type).length > 0);
    };
    expect(repeatedTo(0)).toEqual(['endorsement']);
    lone.hear(0, { type: 'viewChangeProof', ...endorsed(3, list) });
    expect(repeatedTo(1)).toEqual(['viewChangeProof']);
    lone.hear(3, replay(3, list));
    expect(repeatedTo(3)).toEqual(['replay']);
  });
});

describe('a participant', () => {
  const trimmed = status({ executed: 100, logStart: 50 });

  test('believes that it is behind on the word of f+1', () => {
    const lone = new LoneParticipant().hear(0, status({ executed: 1000 }));
    expect(lone.prime.slotsBehind).toBe(0);
    expect(lone.hear(1, status({ executed: 7 })).prime.slotsBehind).toBe(7);
  });

  test('that is far behind asks again as soon as f+1 have answered', () => {
    const answer = status({ executed: 100, endsAnswer: true });
    const lone = new LoneParticipant().hear(3, status({ executed: 100 })).hear(0, decided(1), answer);
    expect(lone.said('fetch')).toEqual([]);
    expect(lone.hear(1, answer).said('fetch')).toMatchObject([{ executed: 1 }]);
  });

  test('needs a snapshot when f+1 have trimmed what it lacks', () => {
    const lone = new LoneParticipant().hear(1, status({ executed: 100 })).hear(0, trimmed);
    expect(lone.prime.needsSnapshot).toBe(false);
    expect(lone.hear(1, trimmed).prime.needsSnapshot).toBe(true);
  });

  test.each([
    ['one peer has trimmed, and another does not serve it', [trimmed, status({ executed: 100 })], true],
    ['nobody has trimmed', [status({ executed: 100 }), status({ executed: 100 })], false],
    ['only f say that it is behind', [trimmed, status()], false],
  ])('that has long been stuck, where %s', (_, [first, second], needsSnapshot) => {
    expect(new LoneParticipant().hear(0, first).hear(1, second).wait(1000).prime.needsSnapshot).toBe(
      needsSnapshot,
    );
  });
});

describe('the log', () => {
  const firstServed = (lone, executed: number) => slotsSent(lone.forget().hear(1, fetch({ executed })))[0];

  test.each([
    ['three windows', [Infinity], 20 - 3 * WINDOW],
    ["what follows a peer's snapshot", [3], 3],
    ['what follows our checkpoint', [Infinity, 5], 5],
  ])('keeps %s, and knows where it starts after a restart', (_, limits, start) => {
    const lone = new LoneParticipant().skip(20);
    lone.prime.trimLog(...limits);
    expect(lone.sync().restart().said('status')[0]).toMatchObject({ executed: 20, logStart: start });
    expect([firstServed(lone, start - 1), firstServed(lone, start)]).toEqual([undefined, start + 1]);
  });

  test('is cut to its bound, a little at a time, and at most once a window', () => {
    const lone = new LoneParticipant('member', { logSlots: 20 }).skip(60);
    const startAfter = (slots: number) => {
      lone.skip(slots).prime.trimLog(Infinity);
      return lone.prime.state.logStart;
    };
    expect([0, 1, WINDOW - 1].map(startAfter)).toEqual([8 * WINDOW, 8 * WINDOW, 64 - 20]);
  });

  test('starts at an installed snapshot, even after a restart', () => {
    const lone = new LoneParticipant();
    lone.prime.install({ ...lone.prime.state.frontier, slot: 50 });
    expect(lone.sync().restart().said('status')[0]).toMatchObject({ executed: 50, logStart: 50 });
  });
});
