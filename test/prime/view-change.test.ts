import { describe, expect, test } from 'vitest';
import { costOf, LoneParticipant, ME, WINDOW } from './lone-participant.js';
import {
  certificate,
  cutAt,
  decided,
  digestOf,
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
  signedBy,
  status,
  vote,
} from './words.js';

/** Participant 3 leads this view, and there are three before it. */
const VIEW = 3;
const prepared = (slot: number, view = 0, time = slot) => certificate('prepare', slot, cutAt(time), view);
const entered = (standing?: string) => new LoneParticipant(standing).hear(0, election(VIEW)).forget();
const EMPTY = { 0: report(), 1: report(), 3: report() };
const LIST = listOf(EMPTY, 1);
const OTHER_LIST = listOf({ 0: report(), 1: report(), 2: report() }, 1);

describe('an election', () => {
  const suspicion = (signer: number, view = 1) => signedBy(signer, { type: 'newLeader', view });
  const viewOf = (lone) => lone.prime.state.view.number;
  const oneShort = () => new LoneParticipant().hearEach([0, 1], suspicion);

  test('takes a quorum of suspicions, which are then shown to everyone', () => {
    const lone = oneShort();
    expect([costOf(lone, 1, suspicion(1)), viewOf(lone)]).toEqual([0, 0]);
    expect(lone.hear(3, suspicion(3)).said('newLeaderProof')).toMatchObject([{ ...election(1), to: OTHERS }]);
    expect(viewOf(lone.hear(3, suspicion(3, 2)))).toBe(1);
  });

  test.each([
    ["another's suspicion, passed on", suspicion(1), []],
    ['a suspicion of another view', suspicion(3, 2), []],
    ['a forged suspicion', forged(suspicion(3)), [3]],
    ['a proof with too few signatures', election(1, [0, 1]), [3]],
    ['the proof of another view', { ...election(1), view: 2 }, [3]],
  ])('is not won by %s', (_, message, caught) => {
    const lone = oneShort().hear(3, message);
    expect([viewOf(lone), lone.caught]).toEqual([0, caught]);
  });

  test('is not held again for an old proof, and one who is behind is told of it', () => {
    const lone = entered()
      .hear(1, election(VIEW), election(1), status())
      .hear(3, status({ view: VIEW }));
    expect(lone.noticed('view')).toMatchObject([{ view: VIEW }]);
    expect(lone.said('newLeaderProof')).toMatchObject([{ view: VIEW, to: [1] }]);
  });

  test('ends all voting in the old view, and none starts until the replay', () => {
    const lone = new LoneParticipant()
      .hear(0, proposal(1), vote('prepare', 0, 1))
      .hear(0, election(VIEW))
      .forget();
    lone.hearEach([1, 3], (signer) => vote('prepare', signer, 1));
    lone.hear(3, proposal(2, matrixAt(2), 0, 3), proposal(1, matrixAt(1), VIEW));
    expect([lone.said('prepare'), lone.said('commit'), lone.wait(10).said('matrix')]).toEqual([[], [], []]);
  });

  test('is not called by one who may not vote', () => {
    const lone = new LoneParticipant('rejoining').hear(0, proposal(1), proposal(1, matrixAt(7)));
    expect([lone.caught, lone.said('newLeader')]).toEqual([[0], []]);
  });
});

describe('our report', () => {
  function commit(lone: LoneParticipant, slot: number, view: number, time: number) {
    lone.hearEach(OTHERS, (signer) => vote('prepare', signer, slot, cutAt(time), view));
  }

  test('is not made in the first view', () => {
    expect(new LoneParticipant().restart().wait(100).said('report')).toEqual([]);
  });

  test('lists in order the latest certificate of each slot not executed, through any number of views', () => {
    const lone = new LoneParticipant().skip(1);
    for (const slot of [4, 2, 3]) commit(lone, slot, 0, slot);
    lone.hear(0, decided(4), election(1));
    commit(lone, 3, 1, 77);
    lone.forget().hear(0, election(VIEW));
    const latest = [prepared(2), prepared(3, 1, 77), prepared(4)];
    expect(lone.said('report')).toMatchObject([{ view: VIEW, report: report(latest, 1), to: OTHERS }]);
  });
});

describe("another's report", () => {
  const sound = report([prepared(1), prepared(WINDOW, VIEW - 1)]);
  const rival = report();
  const sending = (contents, fields = {}) => ({
    type: 'report',
    view: VIEW,
    origin: 1,
    report: contents,
    ...fields,
  });
  const voting = (type, contents = sound, fields = {}) => {
    return { type, view: VIEW, origin: 1, incarnation: 0, digest: digestOf(contents), ...fields };
  };

  test('is echoed, but no second one from the same origin, which is not even checked', () => {
    const lone = entered().hear(1, sending(sound));
    expect(costOf(lone, 1, sending(report([prepared(2)])))).toBe(0);
    expect(lone.said('echo')).toMatchObject([voting('echo')]);
  });

  test.each([
    ['from a third party', 0, sending(rival)],
    ['for another view', 1, sending(rival, { view: VIEW + 1 })],
    ['in the name of a stranger', 1, sending(rival, { origin: 4 })],
    ['of another incarnation', 1, sending(report([], 0, 1))],
  ])('%s is ignored, and does not take the place of the true one', (_, from, message) => {
    const lone = entered().hear(from, message).hear(1, sending(sound));
    expect([lone.said('echo'), lone.caught]).toMatchObject([[voting('echo')], []]);
  });

  test.each([
    ['is short of a quorum', report([prepared(1), certificate('prepare', 2, cutAt(2), 0, [0, 1])])],
    ['is for another cut', report([{ ...prepared(1), cut: cutAt(7) }])],
    ['is from this view', report([prepared(1, VIEW)])],
    ['is for an executed slot', report([prepared(1)], 1)],
    ['is beyond the window', report([prepared(WINDOW + 1)])],
    ['is out of order', report([prepared(2), prepared(1)])],
    ['repeats a slot', report([prepared(1), prepared(1, 1)])],
  ])('with a certificate that %s exposes its origin', (_, contents) => {
    const lone = entered().hear(1, sending(contents));
    expect([lone.said('echo'), lone.caught]).toEqual([[], [1]]);
  });

  test.each([
    ['a quorum of echoes', 'echo', [0, 1], 3],
    ['f+1 readies', 'ready', [0], 3],
  ])('is declared ready on %s, once', (_, type, tooFew, last) => {
    const lone = entered().hearEach(tooFew, () => voting(type));
    expect(lone.said('ready')).toEqual([]);
    lone.hear(last, voting(type)).hearEach(OTHERS, () => voting('ready'));
    expect(lone.said('ready')).toMatchObject([voting('ready')]);
  });

  test.each([
    ['another view', [voting('ready', sound, { view: 1 })]],
    ['another incarnation', [voting('ready', sound, { incarnation: 1 })]],
    ['a stranger', [voting('ready', sound, { origin: 4 })]],
    ['a voter who has changed its mind', [voting('ready', rival), voting('ready')]],
  ])('gains nothing from the ready of %s', (_, messages) => {
    expect(
      entered()
        .hear(0, voting('ready'))
        .hear(3, ...messages)
        .said('ready'),
    ).toEqual([]);
  });

  test('is delivered on 2f+1 readies, and then handed once to those who did not echo it', () => {
    const lone = entered()
      .hear(1, sending(sound))
      .hearEach([0, 1], () => voting('echo'));
    expect(lone.hear(0, voting('ready')).said('report')).toEqual([]);
    lone.hearEach([1, 3], () => voting('ready'));
    expect(lone.said('report')).toMatchObject([{ ...sending(sound), to: [3] }]);
  });

  test('is taken from anyone once f+1 readies back it, and no other is', () => {
    const lone = entered()
      .hear(1, sending(rival))
      .hearEach([0, 3], () => voting('ready'));
    expect(lone.said('report')).toEqual([]);
    lone.hear(0, sending(sound), sending(rival)).deliver({ 0: report(), 3: report() });
    expect(lone.said('reportList')).toMatchObject([{ list: listOf({ ...EMPTY, 1: sound }, WINDOW + 1) }]);
  });

  test('cannot be crowded out by one ready for another', () => {
    const lone = entered().hear(0, voting('ready', rival)).hear(1, sending(sound));
    expect(lone.said('echo')).toMatchObject([voting('echo')]);
  });

  test('gets its origin a window of the certificates that it lacks, once', () => {
    const lone = new LoneParticipant()
      .skip(WINDOW + 3)
      .hear(0, election(VIEW))
      .forget();
    const behind = report([], 1);
    lone.deliver({ 1: behind }).hear(1, sending(behind));
    expect(lone.said('decided').map(({ certificate }) => certificate.slot)).toEqual([2, 3, 4, 5]);
  });

  test('gets no vote from one who may not vote', () => {
    const lone = entered('rejoining').deliver(EMPTY);
    expect(['echo', 'ready', 'reportList', 'endorsement'].flatMap((type) => lone.said(type))).toEqual([]);
  });
});

describe('a list of reports', () => {
  const offering = (list, view = VIEW) => ({ type: 'reportList', view, list });
  const endorsedLists = (lone) => lone.said('endorsement').map(({ list }) => list);

  test('is offered and endorsed once, when a quorum of reports is delivered', () => {
    const lone = entered().deliver({ 0: report(), 1: report([prepared(2)]) });
    expect(
      lone.hear(3, { type: 'report', view: VIEW, origin: 3, report: report() }).said('reportList'),
    ).toEqual([]);
    const list = listOf({ ...EMPTY, 1: report([prepared(2)]) }, 3);
    lone.deliver({ 3: report() }).hear(0, offering(list));
    expect([lone.said('reportList'), endorsedLists(lone)]).toMatchObject([[{ list }], [list]]);
  });

  test('holds no report that claims more than we have executed', () => {
    const reports = { ...EMPTY, 1: report([], 2) };
    const lone = entered().deliver(reports).skip(1);
    expect(lone.said('reportList')).toEqual([]);
    expect(lone.skip(1).said('reportList')).toMatchObject([{ list: listOf(reports, 3) }]);
  });

  test('holds no report from before its origin rejoined', () => {
    const lone = entered()
      .deliver({ 0: report(), 1: report() })
      .order([], [rejoin(1)])
      .deliver({ 3: report() });
    expect(lone.said('reportList')).toEqual([]);
    expect(lone.deliver({ 1: report([], 0, 1) }).said('reportList')).toHaveLength(1);
  });

  const full = { ...EMPTY, 1: report([prepared(2)]) };
  const [first, second, third] = listOf(full, 3).reports;
  const reordered = { reports: [third, second, first], start: 3 };

  test('of another participant is endorsed too', () => {
    expect(endorsedLists(entered().deliver(full).forget().hear(0, offering(reordered)))).toEqual([reordered]);
  });

  test.each([
    ['is short of a quorum', offering({ reports: [first, third], start: 1 })],
    ['names one origin twice', offering({ reports: [first, third, third], start: 1 })],
    ['names a report that was not delivered', offering(listOf({ ...full, 0: report([], 1) }, 3))],
    ['names a stranger', offering({ reports: [first, second, { ...third, origin: 4 }], start: 3 })],
    ['starts at a prepared slot', offering({ ...reordered, start: 2 })],
    ['starts too late', offering({ ...reordered, start: 4 })],
    ['is for another view', offering(reordered, VIEW + 1)],
  ])('that %s is not endorsed', (_, message) => {
    expect(endorsedLists(entered().deliver(full).forget().hear(0, message))).toEqual([]);
  });
});

describe('the proof of a list', () => {
  const endorsement = (signer: number, list = LIST, view = VIEW) =>
    signedBy(signer, { type: 'endorsement', view, list });
  const proving = (view: number, list = LIST, signers?) => ({
    type: 'viewChangeProof',
    ...endorsed(view, list, signers),
  });
  const oneShort = () => entered().hearEach([0, 1], endorsement);

  test('is made from a quorum of endorsements, and no second one is', () => {
    const lone = oneShort();
    expect([costOf(lone, 1, endorsement(1)), lone.said('viewChangeProof')]).toEqual([0, []]);
    lone
      .hear(3, endorsement(3), proving(VIEW, OTHER_LIST))
      .hearEach(OTHERS, (signer) => endorsement(signer, OTHER_LIST));
    expect(lone.said('viewChangeProof')).toMatchObject([{ ...proving(VIEW), to: OTHERS }]);
  });

  test.each([
    ["another's endorsement, passed on", endorsement(1), []],
    ['an endorsement of another list', endorsement(3, OTHER_LIST), []],
    ['an endorsement in another view', endorsement(3, LIST, 1), []],
    ['a forged endorsement', forged(endorsement(3)), [3]],
    ['a proof from another view', proving(1), []],
    ['a proof with too few signatures', proving(VIEW, LIST, [0, 1]), [3]],
    ['the proof of another list', { ...proving(VIEW, OTHER_LIST), list: LIST }, [3]],
  ])('is not made from %s', (_, message, caught) => {
    const lone = oneShort().hear(3, message);
    expect([lone.said('viewChangeProof'), lone.caught]).toEqual([[], caught]);
  });

  test('is not worth checking for once one participant has endorsed list after list', () => {
    const lone = entered();
    const costs = Array.from({ length: 100 }, (_, start) =>
      costOf(lone, 3, endorsement(3, { ...LIST, start })),
    );
    expect([costs[0], costs[99]]).toEqual([1, 0]);
  });

  test('is of no interest after the replay', () => {
    const lone = entered().hear(3, replay(VIEW, LIST));
    expect([costOf(lone, 0, endorsement(0)), costOf(lone, 0, proving(VIEW))]).toEqual([0, 0]);
  });

  test('is replayed by the leader alone, once', () => {
    expect(entered().hear(0, proving(VIEW)).said('replay')).toEqual([]);
    const leader = new LoneParticipant().hear(0, election(ME), proving(ME), proving(ME, OTHER_LIST));
    expect(leader.wait(10).said('replay')).toMatchObject([{ view: ME, list: LIST }]);
  });
});

describe('a replay', () => {
  const bound = (lone) =>
    lone
      .said('prepare')
      .map(({ slot, cut }) => [slot, cut.time])
      .sort();

  test.each([
    [0, 1, 2],
    [2, 1, 0],
    [1, 2, 0],
  ])('binds a slot to the cut of its latest view, among reports from views %i, %i and %i', (...views) => {
    const [a, b, c] = views.map((view) => report([prepared(1, view, 10 + view)]));
    const reports = { 0: a, 1: b, 3: c };
    expect(
      bound(
        entered()
          .deliver(reports)
          .hear(3, replay(VIEW, listOf(reports, 2))),
      ),
    ).toEqual([[1, 12]]);
  });

  test('fills holes with no-ops, and leaves alone what any report has executed', () => {
    const reports = { 0: report([prepared(1), prepared(2)]), 1: report([], 1), 3: report([prepared(4, 1)]) };
    const lone = entered()
      .deliver(reports)
      .hear(3, replay(VIEW, listOf(reports, 5)));
    expect(bound(lone).join(' ')).toBe('2,2 3,0 4,4');
  });

  test('overrules what the new leader proposes for a bound slot, but not for the first free one', () => {
    const reports = { ...EMPTY, 1: report([prepared(1)]) };
    const lone = entered()
      .deliver(reports)
      .hear(3, proposal(1, matrixAt(7), VIEW), proposal(2, matrixAt(8), VIEW));
    expect(bound(lone.hear(3, replay(VIEW, listOf(reports, 2)))).join(' ')).toBe('1,1 2,8');
  });

  test('waits for the very reports that it names', () => {
    const reports = { ...EMPTY, 1: report([prepared(1)]) };
    const sending = (contents) => ({ type: 'report', view: VIEW, origin: 1, report: contents });
    const lone = entered().deliver({ 0: report(), 3: report() }).hear(1, sending(report()));
    expect(bound(lone.hear(3, replay(VIEW, listOf(reports, 2))))).toEqual([]);
    expect(bound(lone.hear(0, sending(reports[1])))).toEqual([[1, 1]]);
  });

  test("puts the leader's first proposal after the bound slots", () => {
    const reports = { ...EMPTY, 1: report([prepared(2)]) };
    const lone = new LoneParticipant().hear(0, election(ME)).deliver(reports);
    lone.hear(
      0,
      { type: 'viewChangeProof', ...endorsed(ME, listOf(reports, 3)) },
      { type: 'matrix', matrix: matrixAt(9) },
    );
    expect(lone.wait(10).said('proposal')).toMatchObject([{ slot: 3 }]);
  });

  test.each([
    ['of a follower', replay(VIEW, LIST, 1), []],
    ['of the same leader for another view', replay(VIEW + 4, LIST), []],
    ['with a false signature', forged(replay(VIEW, LIST)), [1]],
    ['with too few endorsements', replay(VIEW, LIST, 3, [0, 1]), [1]],
    [
      'with the endorsements of an earlier view',
      signedBy(3, { type: 'replay', ...endorsed(1, LIST), view: VIEW }),
      [1],
    ],
  ])('%s does not end the view change', (_, message, caught) => {
    const lone = entered()
      .hear(1, message)
      .hear(3, proposal(1, matrixAt(1), VIEW));
    expect([bound(lone), lone.said('replay'), lone.caught]).toEqual([[], [], caught]);
  });

  test('is passed on once, and a second one deposes its leader', () => {
    const lone = entered().hear(3, replay(VIEW, LIST)).hear(0, replay(VIEW, LIST));
    expect([lone.said('replay').length, lone.caught]).toEqual([1, []]);
    lone.hear(0, replay(VIEW, OTHER_LIST));
    expect([lone.said('replay').length, lone.caught]).toEqual([3, [3]]);
    expect(lone.said('newLeader')).toMatchObject([{ view: VIEW + 1 }]);
  });
});
