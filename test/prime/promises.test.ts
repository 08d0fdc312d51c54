// Whatever a participant has said must outlive a power cut at once: its host syncs only when asked to.
import { describe, expect, test } from 'vitest';
import { afterPrefix } from '../../src/store/store.js';
import { LoneParticipant, ME, WINDOW } from './lone-participant.js';
import {
  ack,
  certificate,
  cutAt,
  decided,
  digestOf,
  election,
  endorsed,
  fetch,
  listOf,
  matrixAt,
  nonceOf,
  OTHERS,
  ping,
  proposal,
  rejoin,
  replay,
  report,
  request,
  signedBy,
  summary,
  vote,
} from './words.js';

describe('after a power cut, a participant', () => {
  test('acknowledges no second request for a position, and stands by the first', () => {
    const first = request(1, ['first']);
    const lone = new LoneParticipant()
      .hear(0, first)
      .restart()
      .hear(0, request(1, ['second']));
    expect(lone.caught).toEqual([0]);
    expect(lone.wait(100).said('acks').at(-1)).toMatchObject(ack(0, first));
  });

  test('sends its request again, and gives the next one the next number', () => {
    const lone = new LoneParticipant().submit('first').restart().submit('second');
    expect(lone.said('request')).toMatchObject([request(1, ['first']), request(2, ['second'])]);
  });

  test('takes back nothing in its next summary', () => {
    const lone = new LoneParticipant();
    lone.prime.setAlarm(500);
    const last = lone.wait(600).certify(0, request(1)).said('summary').at(-1);
    expect(last).toMatchObject({ certified: [1, 0, 0, 0], due: 500 });
    const [next] = lone.restart().said('summary');
    expect(next).toMatchObject({ number: last.number + 1, certified: last.certified, due: 500 });
    expect(next.clock).toBeGreaterThanOrEqual(last.clock);
  });

  test('executes a request that it had summarized, with no further acknowledgements', () => {
    const lone = new LoneParticipant().certify(0, request(1)).restart();
    lone.hear(0, decided(1, cutAt(0, [1, 0, 0, 0])));
    expect(lone.executed).toEqual(['event']);
    expect(lone.forget().hear(1, fetch()).said('reconcile')).toHaveLength(1);
  });

  test('has a clock that is no earlier than its last answer to a ping', () => {
    expect(new LoneParticipant().wait(300).hear(0, ping(1)).restart().prime.reading).toBe(310);
  });

  test('prepares no second cut for a slot, and says its votes again', () => {
    const lone = new LoneParticipant()
      .hear(0, proposal(1))
      .restart()
      .hear(0, proposal(1, matrixAt(7)));
    expect(new Set(lone.said('prepare').map(({ cut }) => cut.time))).toEqual(new Set([1]));
    expect(lone.caught).toEqual([0]);
  });

  test('has executed enough to be allowed the votes that it cast', () => {
    const lone = new LoneParticipant();
    for (let slot = 1; slot <= WINDOW + 1; slot++) lone.hear(0, proposal(slot));
    lone.skip(1).restart();
    expect([lone.slot, lone.said('prepare').at(-1)]).toMatchObject([1, { slot: WINDOW + 1 }]);
  });

  test('reports the certificate behind its commit, in every later view', () => {
    const lone = new LoneParticipant().hearEach(OTHERS, (signer) => vote('prepare', signer, 1)).restart();
    expect(lone.said('commit')[0]).toMatchObject({ view: 0, slot: 1, cut: cutAt(1) });
    lone.hear(0, election(1)).restart().hear(0, election(3));
    expect(lone.said('report').at(-1)).toMatchObject({
      view: 3,
      report: report([certificate('prepare', 1)]),
    });
  });

  test("does not carry an old view's votes into the new one", () => {
    const lone = new LoneParticipant()
      .hear(0, proposal(1))
      .hearEach(OTHERS, (signer) => vote('prepare', signer, 1));
    lone.hear(0, election(1)).restart();
    expect([lone.said('prepare'), lone.said('commit')]).toEqual([[], []]);
  });

  test('that leads proposes no slot twice', () => {
    const lone = new LoneParticipant().install(ME);
    for (let time = 1; time <= WINDOW + 1; time++)
      lone.wait(3).hear(0, { type: 'matrix', matrix: matrixAt(time) });
    lone
      .restart()
      .wait(3)
      .forget()
      .hear(0, { type: 'matrix', matrix: matrixAt(99) });
    expect(lone.said('proposal')).toMatchObject([{ slot: WINDOW + 2 }]);
  });

  test('still suspects the leader', () => {
    const lone = new LoneParticipant()
      .hear(0, proposal(1))
      .hear(0, proposal(1, matrixAt(7)))
      .restart();
    expect(lone.said('newLeader')[0]).toMatchObject({ view: 1 });
  });

  test.each(['member', 'rejoining'])('that is a %s is still in the view that it entered', (standing) => {
    const lone = new LoneParticipant(standing).hear(0, election(1)).restart().hear(0, proposal(1));
    expect([lone.prime.leader, lone.said('prepare')]).toEqual([1, []]);
  });

  test('can still show a peer that it has a history', () => {
    const lone = new LoneParticipant().hear(1, summary(1)).restart();
    const [answer] = lone.hear(1, { type: 'hello', nonce: nonceOf('wiped') }).said('history');
    expect(answer.summary?.proof).toEqual(summary(1).proof);
  });

  test('still has no vote, once it has learned that it lost its memory', () => {
    const lone = new LoneParticipant();
    lone.prime.stepDown();
    expect(lone.wait(1).restart().prime.isMember).toBe(false);
  });

  test('remembers who has rejoined', () => {
    const lone = new LoneParticipant().order([], [rejoin(1)]).restart();
    expect(lone.prime.state.frontier).toMatchObject({
      slot: 1 + WINDOW,
      members: [{}, { incarnation: 1 }, {}, {}],
    });
  });

  test('that was still joining has the blocks that it executed', () => {
    const lone = new LoneParticipant('joining').order(['first']).skip(1).sync().restart();
    expect([lone.slot, [...lone.prime.blocksAfter(0)]]).toEqual([2, lone.blocks]);
  });
});

describe('after a power cut in a view change, a participant', () => {
  const VIEW = 3;
  const reports = { 0: report(), 1: report([certificate('prepare', 1)]), 3: report() };
  const list = listOf(reports, 2);
  const entered = (view = VIEW) => new LoneParticipant().hear(0, election(view));
  const sending = (origin: number, contents) => ({ type: 'report', view: VIEW, origin, report: contents });

  test('makes no second report, though it has executed more', () => {
    const lone = entered().skip(1).sync().restart();
    expect(new Set(lone.said('report').map((each) => each.report.executed))).toEqual(new Set([0]));
  });

  test('echoes no second report of one origin', () => {
    const lone = entered().hear(1, sending(1, reports[1])).restart().hear(1, sending(1, report()));
    expect(lone.said('echo').filter(({ origin }) => origin === 1)).toMatchObject([
      { digest: digestOf(reports[1]) },
    ]);
  });

  test('echoes the report of a new incarnation', () => {
    const reborn = report([], 0, 1);
    const lone = entered()
      .hear(1, sending(1, report()))
      .order([], [rejoin(1)])
      .restart()
      .forget();
    expect(lone.hear(1, sending(1, reborn)).said('echo')).toMatchObject([{ digest: digestOf(reborn) }]);
  });

  test('has the reports that it delivered', () => {
    const lone = entered().deliver({ 0: reports[0] }).hear(1, sending(1, reports[1]));
    lone.hearEach([0, 1, 3], () => ({
      type: 'echo',
      view: VIEW,
      origin: 1,
      incarnation: 0,
      digest: digestOf(reports[1]),
    }));
    lone.deliver({ 1: reports[1] }).restart().deliver({ 3: reports[3] });
    expect(lone.said('reportList')).toMatchObject([{ list }]);
  });

  test('offers and endorses what it did before', () => {
    const theirs = { ...list, reports: list.reports.toReversed() };
    const lone = entered()
      .deliver(reports)
      .hear(0, { type: 'reportList', view: VIEW, list: theirs })
      .restart();
    expect(lone.said('reportList')).toMatchObject([{ list }]);
    expect(lone.said('endorsement').slice(0, 2)).toMatchObject([{ list }, { list: theirs }]);
  });

  test('has installed the view, if it had executed past every bound slot', () => {
    const lone = entered().hear(3, replay(VIEW, list)).skip(1).restart();
    expect(lone.said('fetch')[0]).toMatchObject({ executed: 1, installed: true });
  });

  test('has the proof that it passed on', () => {
    const lone = entered()
      .hear(0, { type: 'viewChangeProof', ...endorsed(VIEW, list) })
      .restart();
    expect(lone.said('viewChangeProof')).toMatchObject([{ list }]);
  });

  test('takes no second replay', () => {
    const lone = entered().hear(3, replay(VIEW, list)).restart();
    expect(lone.hear(3, replay(VIEW, listOf({ ...reports, 1: report() }, 1))).caught).toEqual([3]);
  });

  test('votes at once in the view that it installed, on a bound slot that its window now reaches', () => {
    const ahead = { 0: report([], 1), 1: report([certificate('prepare', WINDOW + 1)], 1), 3: report() };
    const lone = entered()
      .hear(3, replay(VIEW, listOf(ahead, WINDOW + 2)))
      .deliver(ahead)
      .restart();
    expect(lone.skip(1).said('prepare').at(-1)).toMatchObject({ view: VIEW, slot: WINDOW + 1 });
  });

  test('that leads signs no second replay', () => {
    const proving = (each) => ({ type: 'viewChangeProof', ...endorsed(ME, each) });
    const lone = entered(ME)
      .hear(0, proving(list))
      .restart()
      .hear(0, proving({ ...list, start: 3 }));
    lone.hearEach(OTHERS, (signer) =>
      signedBy(signer, { type: 'endorsement', view: ME, list: { ...list, start: 4 } }),
    );
    expect(new Set(lone.said('replay').map((each) => each.list.start))).toEqual(new Set([2]));
  });
});

describe('a journal that has lost', () => {
  function lose(lone: LoneParticipant, table: string): LoneParticipant {
    const keys = [...lone.sync().disk.range(table, afterPrefix(table))].map(([key]) => key);
    expect(keys).not.toEqual([]);
    lone.disk.commit(new Map(keys.map((key) => [key, undefined])));
    return lone;
  }

  test('a request of an executed block says so, and gives no block without it', () => {
    const lone = lose(new LoneParticipant().order(['event']), 'r');
    expect(() => [...lone.prime.blocksAfter(0)]).toThrow('Request 1 of participant 0 is missing');
  });

  test.each([
    ['slot 14', (lone) => lone.skip(13).hear(0, proposal(14))],
    ['request 129', (lone) => lone.order(['event']).hear(0, request(129))],
  ])('its frontier refuses to start, rather than forget %s', (name, promise) => {
    expect(() => lose(promise(new LoneParticipant()), 'f').restart()).toThrow(`The journal holds ${name}`);
  });
});
