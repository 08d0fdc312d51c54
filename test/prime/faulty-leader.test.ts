// A leader that answers every matrix at once, and does its harm elsewhere.
import { describe, expect, test } from 'vitest';
import { cutOf } from '../../src/prime/cuts.js';
import { quorumOf } from '../../src/topology/quorum.js';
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

describe('slots come out of the leader’s budget', () => {
  test('so a run of empty ones is not voted on, and deposes it at once', () => {
    const { group, matrix } = withEventCertified();
    const prepared = new Set();
    group.fate = (letter) => {
      if (kindOf(letter) === 'prepare' && letter.message.statement.view === 0)
        prepared.add(letter.message.statement.slot);
      return 1;
    };
    for (let slot = 24; slot >= 1; slot--) group.send(0, FOLLOWERS, proposal(slot, slot === 1 ? matrix : []));
    expect(group.runUntil(() => group.prime(1).state.view.number === 1, 60)).toBe(true);
    expect([...prepared]).toEqual([1, 2, 3, 4]);
    expect(new Set(reasons(group))).toEqual(new Set(['it proposes slots that order nothing']));
  });

  test('and those that each order a little are taken up no faster than one a millisecond', () => {
    const { group } = withEventCertified();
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
      group.send(0, FOLLOWERS, proposal(slot, [rowAt(0, slot), rowAt(3, slot)]));
    const taken = () => {
      const { frontier, slots } = group.prime(1).state;
      return frontier.slot + [...slots.values()].filter(({ accepted }) => accepted).length;
    };
    group.run(1);
    expect(taken()).toBe(17);
    group.run(5);
    expect(taken()).toBe(22);
  });

  test('which a correct leader never exhausts', () => {
    const group = new Group();
    group.run(450);
    group.run(1000, () => group.submit(group.now % 4, `event ${group.now}`));
    const { slotsPaidUntil } = group.prime(1).state.monitor;
    expect(Math.max(slotsPaidUntil.useful, slotsPaidUntil.wasted)).toBeLessThanOrEqual(group.now + 1);
    expect(group.prime(1).state.frontier.slot).toBeGreaterThan(200);
  });
});
