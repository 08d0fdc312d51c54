// The thesis's claims about Prime, and the traps in them, one schedule each.
import { describe, expect, test } from 'vitest';
import { quorumOf } from '../../src/base/quorum.js';
import { encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { payload } from '../../src/prime/messages.js';
import { Group, kindOf, signedBy } from './group.js';

function settled(size = 4) {
  const group = new Group(size);
  group.run(450);
  return group;
}

const encoded = (event: string) => encode(payload, { events: [Buffer.from(event)], rejoins: [] });
const request = (sequence: number, event: string) => ({ type: 'request', sequence, payload: encoded(event) });
const viewOf = (group, index) => group.prime(index).state.view.number;
const caughtBy = (group, index) => group.notices(index).filter(({ type }) => type === 'caught');
const rowsOf = (group, index) => group.prime(index).state.peers.map(({ row }) => row);

function runUntilExecuted(group, members: number[], event: string): void {
  expect(group.runUntil(() => members.every((index) => group.executed(index).includes(event)), 5000)).toBe(
    true,
  );
}

test('any two quorums share a correct member, and the correct members alone make one', () => {
  for (let size = 4; size <= 64; size++) {
    const { intersecting, faulty } = quorumOf(size);
    expect(2 * intersecting - size).toBeGreaterThan(faulty);
    expect(intersecting).toBeLessThanOrEqual(size - faulty);
  }
});

describe('the normal case', () => {
  test.each([4, 5, 6, 7, 10])('a group of %i executes one order with f silent', (size) => {
    const group = settled(size);
    const members = Array.from({ length: size - quorumOf(size).faulty }, (_, index) => index);
    for (let index = members.length; index < size; index++) group.stop(index);
    for (const index of members) group.submit(index, `from ${index}`);
    group.run(40);
    expect(group.executed(0)).toHaveLength(members.length);
    for (const index of members) expect(group.executed(index)).toEqual(group.executed(0));
  });

  test('an operation takes six message delays', () => {
    const group = settled();
    group.fate = () => 10;
    group.submit(1, 'event');
    const startedAt = group.now;
    runUntilExecuted(group, [0, 1, 2, 3], 'event');
    expect(group.now - startedAt).toBe(61);
  });

  test('a proposal that reaches one correct participant is flooded to the rest', () => {
    const group = settled();
    group.fate = (letter) => (letter.from === 0 && letter.to !== 1 ? 'lost' : 1);
    group.submit(1, 'event');
    group.run(12);
    expect([1, 2, 3].map((index) => group.executed(index))).toEqual(Array(3).fill(['event']));
  });

  test('a stale matrix executes nothing twice', () => {
    const group = settled();
    const stale = rowsOf(group, 1);
    group.submit(1, 'event');
    group.run(20);
    group.stop(0);
    const { slot } = group.prime(1).state.frontier;
    [stale, rowsOf(group, 1)].forEach((matrix, step) => {
      group.send(0, [1, 2, 3], signedBy(0, { type: 'proposal', view: 0, slot: slot + 1 + step, matrix }));
    });
    group.run(20);
    expect(group.prime(1).state.frontier.slot).toBe(slot + 2);
    expect(group.executed(1)).toEqual(['event']);
  });

  test('the agreed clock reaches an alarm, and a faulty reading cannot push it on', () => {
    const group = settled();
    group.stop(3);
    const summary = {
      type: 'summary',
      incarnation: 0,
      number: 99,
      certified: [0, 0, 0, 0],
      clock: 1e12,
      due: 1e12,
    };
    group.send(3, [0, 1, 2], signedBy(3, summary));
    for (const index of [0, 1, 2]) group.prime(index).setAlarm(1000);
    expect(group.runUntil(() => group.prime(2).state.frontier.time >= 1000, 2000)).toBe(true);
    expect(group.now).toBeGreaterThanOrEqual(1000);
    expect(group.prime(2).state.frontier.time).toBeLessThanOrEqual(group.now);
  });
});

describe('reconciliation', () => {
  test('a participant that was sent another request executes the certified one, and names its originator', () => {
    const group = settled();
    group.stop(3);
    group.send(3, [0, 1], request(1, 'certified'));
    group.send(3, [2], request(1, 'other'));
    const summary = {
      type: 'summary',
      incarnation: 0,
      number: 99,
      certified: [0, 0, 0, 1],
      clock: 0,
      due: 0,
    };
    group.send(3, [0, 1, 2], signedBy(3, summary));
    runUntilExecuted(group, [0, 1, 2], 'certified');
    expect(group.executed(2)).toEqual(['certified']);
    expect(group.notices(2)).toContainEqual({ type: 'reconciled' });
    expect(caughtBy(group, 2)).toContainEqual(expect.objectContaining({ culprit: 3 }));
  });

  test('the word of f participants certifies nothing', () => {
    const group = settled();
    group.stop(3);
    group.send(3, [2], request(1, 'uncertified'));
    const digest = sha256(encoded('uncertified'));
    group.send(3, [2], { type: 'reconcile', origin: 3, sequence: 1, digest, part: undefined });
    group.run(200);
    expect(group.prime(2).state.streams[3].certified).toBe(0);
  });
});

describe('the view change', () => {
  /** Runs until the leader has committed a slot that nobody else has, and then stops it. */
  function leaderAloneCommits(group) {
    group.fate = (letter) => {
      const kind = kindOf(letter);
      return kind === 'decided' || (kind === 'commit' && letter.to !== 0) ? 'lost' : 1;
    };
    group.submit(3, 'first');
    runUntilExecuted(group, [0], 'first');
    group.stop(0);
  }

  /** Were the slot proposed afresh, participant 1's request would go ahead of participant 3's. */
  function expectTheSlotToSurvive(group) {
    group.fate = (letter) => (letter.message.statement?.view === 0 ? 'lost' : 1);
    group.submit(1, 'second');
    runUntilExecuted(group, [1, 2, 3], 'second');
    expect(viewOf(group, 1)).toBe(1);
    for (const index of [1, 2, 3]) expect(group.executed(index)).toEqual(['first', 'second']);
  }

  test('keeps a slot that only the old leader saw committed', () => {
    const group = settled();
    leaderAloneCommits(group);
    expectTheSlotToSurvive(group);
  });

  test('keeps it although everyone who prepared it has restarted', () => {
    const group = settled();
    leaderAloneCommits(group);
    group.run(2);
    for (const index of [1, 2, 3]) group.start(index);
    expectTheSlotToSurvive(group);
  });

  test('fills a hole below a prepared slot with a no-op', () => {
    const group = settled();
    group.stop(0);
    group.submit(2, 'event');
    group.run(10);
    let lost = 0;
    group.fate = (letter) => {
      const { view, slot } = letter.message.statement ?? {};
      if (kindOf(letter) !== 'prepare' || view !== 0 || slot !== 1) return 1;
      lost++;
      return 'lost';
    };
    group.send(0, [1, 2, 3], signedBy(0, { type: 'proposal', view: 0, slot: 1, matrix: [] }));
    group.send(0, [1, 2, 3], signedBy(0, { type: 'proposal', view: 0, slot: 2, matrix: rowsOf(group, 1) }));
    runUntilExecuted(group, [1, 2, 3], 'event');
    expect(lost).toBeGreaterThan(0);
    expect(group.prime(1).state.view).toMatchObject({ number: 1, installed: { start: 3 } });
  });

  function withRivalProposals() {
    const group = settled();
    const stale = rowsOf(group, 1);
    group.stop(0);
    group.submit(2, 'event');
    group.runUntil(() => group.prime(2).state.monitor.demands.length > 0, 20);
    const matrices = [stale, rowsOf(group, 2)];
    const equivocate = () => {
      for (const [index, matrix] of matrices.entries()) {
        group.send(0, [index + 1], signedBy(0, { type: 'proposal', view: 0, slot: 1, matrix }));
      }
    };
    return { group, equivocate };
  }

  test('two proposals for one slot depose their leader, with no timer', () => {
    const { group, equivocate } = withRivalProposals();
    equivocate();
    group.run(5);
    expect([1, 2, 3].map((index) => viewOf(group, index))).toEqual([1, 1, 1]);
    runUntilExecuted(group, [1, 2, 3], 'event');
  });

  test('participants that may not vote do not echo two such proposals to each other', () => {
    const { group, equivocate } = withRivalProposals();
    for (const index of [1, 2, 3]) group.prime(index).stepDown();
    let proposals = 0;
    group.fate = (letter) => (kindOf(letter) === 'proposal' && ++proposals > 100 ? 'lost' : 1);
    equivocate();
    group.run(20);
    expect(group.notices(1)).toContainEqual(expect.objectContaining({ type: 'caught', culprit: 0 }));
    expect(proposals).toBeLessThan(12);
  });

  test('a new leader that withholds its replay is replaced as quickly as the old one', () => {
    const group = settled(7);
    group.stop(0);
    group.fate = (letter) => (letter.from === 1 && kindOf(letter) === 'replay' ? 'lost' : 1);
    group.submit(2, 'event');
    const [firstMs, secondMs] = [1, 2].map((view) => {
      const startedAt = group.now;
      group.runUntil(() => viewOf(group, 2) === view, 1000);
      return group.now - startedAt;
    });
    expect(secondMs).toBeLessThan(firstMs + 30);
    runUntilExecuted(group, [2, 3, 4, 5, 6], 'event');
  });
});
