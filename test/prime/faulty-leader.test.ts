// A leader that answers every matrix at once, and does its harm elsewhere.
import { describe, expect, test } from 'vitest';
import { quorumOf } from '../../src/base/quorum.js';
import { encode } from '../../src/codec/schema.js';
import { cutOf } from '../../src/prime/cuts.js';
import { payload } from '../../src/prime/messages.js';
import { Group, kindOf, signedBy } from './group.js';

const FOLLOWERS = [1, 2, 3];

/** Participant 0 leads, and the test speaks for it. */
function withEventCertified() {
  const group = new Group();
  group.run(450);
  group.stop(0);
  group.submit(2, 'event');
  group.run(16);
  const matrix = group.prime(1).state.peers.map(({ row }) => row);
  return { group, matrix, cut: cutOf(matrix, quorumOf(4)) };
}

const proposal = (slot, matrix) => signedBy(0, { type: 'proposal', view: 0, slot, matrix });
const reasons = (group) =>
  FOLLOWERS.flatMap((index) => group.notices(index).flatMap(({ reason }) => reason ?? []));

describe('a follower that is helped ahead of its own votes', () => {
  test.each([
    ['commit', [2, 3]],
    ['prepare', [1, 2]],
  ])('does not leave the others waiting for its %s', (skipped, toldToPrepare) => {
    const { group, matrix, cut } = withEventCertified();
    const vote = (type) => signedBy(0, { type, view: 0, slot: 1, cut });
    const sentByOne = new Set();
    group.fate = (letter) => {
      if (letter.from === 1) sentByOne.add(kindOf(letter));
      const isKeptBack =
        kindOf(letter) === 'proposal' || (skipped === 'commit' && kindOf(letter) === 'prepare');
      return letter.to === 1 && isKeptBack ? 'held' : 1;
    };
    group.send(0, [2, 3], proposal(1, matrix));
    group.send(0, toldToPrepare, vote('prepare'));
    group.send(0, [1], vote('commit'));
    expect(group.runUntil(() => FOLLOWERS.every((index) => group.executed(index).includes('event')), 6)).toBe(
      true,
    );
    expect([sentByOne.has(skipped), sentByOne.has('decided')]).toEqual([false, true]);
  });

  test('is no reason for certificates to be sent while all is well', () => {
    const group = new Group();
    group.run(450);
    const kinds = new Set();
    group.fate = (letter) => kinds.add(kindOf(letter)) && 1;
    group.run(60, () => group.submit(group.now % 4, `event ${group.now}`));
    expect([kinds.has('commit'), kinds.has('decided')]).toEqual([true, false]);
  });
});

test('a rival proposal counts against the leader even after its slot has been executed', () => {
  const group = new Group();
  group.run(450);
  group.submit(2, 'event');
  expect(group.runUntil(() => group.executed(1).includes('event'), 50)).toBe(true);
  group.send(3, [2], { ...proposal(1, []), proof: Buffer.from('forged') });
  group.send(3, [1], proposal(2000, []));
  group.run(2);
  expect(reasons(group)).toEqual([]);
  group.send(3, [1], proposal(1, []));
  group.run(2);
  expect(reasons(group)).toEqual(['it signed two proposals for one slot']);
});

describe('slots come out of the leader’s budget', () => {
  test.each([
    ['empty ones', (slot) => slot === 1],
    ['empty ones and repeats in turn', (slot) => slot % 2 === 1],
  ])('so a run of %s is not voted on, and deposes it at once', (_, holdsMatrix) => {
    const { group, matrix } = withEventCertified();
    const prepared = new Set();
    group.fate = (letter) => {
      if (kindOf(letter) === 'prepare' && letter.message.statement.view === 0)
        prepared.add(letter.message.statement.slot);
      return 1;
    };
    for (let slot = 24; slot >= 1; slot--)
      group.send(0, FOLLOWERS, proposal(slot, holdsMatrix(slot) ? matrix : []));
    expect(group.runUntil(() => group.prime(1).state.view.number === 1, 60)).toBe(true);
    expect([...prepared]).toEqual([1, 2, 3, 4]);
    expect(new Set(reasons(group))).toEqual(new Set(['it proposes slots that order nothing']));
  });

  test.each([
    [1, 1],
    [10, 5],
  ])('and %i ms apart, those that each order a little are taken up %i ms apart', (hopMs, gapMs) => {
    const group = new Group();
    group.fate = () => hopMs;
    group.run(3500);
    expect(group.prime(0).turnaround().coalesceMs).toBe(2 * gapMs);
    group.stop(0);
    const rowAt = (signer, due) =>
      signedBy(signer, {
        type: 'summary',
        incarnation: 7,
        number: due,
        certified: [0, 0, 0, 0],
        clock: due,
        due,
      });
    for (let slot = 1; slot <= 30; slot++)
      group.send(0, [1], proposal(slot, [rowAt(0, slot), rowAt(3, slot)]));
    const taken = () => [...group.prime(1).state.slots.values()].filter(({ accepted }) => accepted).length;
    group.run(hopMs);
    expect(taken()).toBe(17);
    group.run(5 * gapMs);
    expect(taken()).toBe(22);
  });

  test('and a new leader is not charged for proposing what a replayed slot already holds', () => {
    const group = new Group();
    group.fate = () => 5;
    group.run(2500);
    group.stop(0);
    const empty = encode(payload, { events: [], rejoins: [] });
    const summary = (count) =>
      signedBy(0, {
        type: 'summary',
        incarnation: 0,
        number: 1000 + count,
        certified: [count, 0, 0, 0],
        clock: 0,
        due: 0,
      });
    const stateOf = (index) => group.prime(index).state;
    for (let sequence = 1; sequence <= 100; sequence++)
      group.send(0, [2, 3], { type: 'request', sequence, payload: empty });
    group.run(50);
    // Only 2 prepares the slot, and the next leader learns nothing of it before the view change.
    group.fate = (letter) =>
      letter.to === 1 && stateOf(1).view.number === 0 && /reconcile|proposal/.test(kindOf(letter))
        ? 'lost'
        : 5;
    const matrix = [summary(100), stateOf(2).peers[2].row, stateOf(3).peers[3].row];
    group.send(0, [2, 3], proposal(1, matrix));
    group.send(0, [2], signedBy(0, { type: 'prepare', view: 0, slot: 1, cut: cutOf(matrix, quorumOf(4)) }));
    group.run(11);
    for (const index of FOLLOWERS) group.prime(index).disconnected(0, group.now);
    expect(group.runUntil(() => stateOf(1).view.change.replay !== undefined, 200)).toBe(true);
    let count = 0;
    group.run(150, () => group.now % 2 === 0 && group.send(0, [1], summary(++count)));
    expect(stateOf(2).view.installed.replayed.size).toBe(1);
    expect(stateOf(2).frontier.slot).toBeGreaterThan(3);
    expect(reasons(group)).not.toContain('it proposes slots that order nothing');
  });

  test('which a correct leader never exhausts', () => {
    const group = new Group();
    group.run(450);
    group.run(1000, () => group.submit(group.now % 4, `event ${group.now}`));
    const { slotBudget } = group.prime(1).state.monitor;
    expect(Math.max(slotBudget.usefulUntil, slotBudget.wastedUntil)).toBeLessThanOrEqual(group.now + 1);
    expect(group.prime(1).state.frontier.slot).toBeGreaterThan(200);
  });
});
