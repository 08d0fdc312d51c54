import { describe, expect, it } from 'vitest';
import { Group, kindOf } from './group.js';

describe('a participant that has rejoined', () => {
  it.each(['lost', 'held'] as const)(
    'takes part in a view change that its lost incarnation began, whose messages were %s',
    (oldMessages) => {
      const group = new Group();
      group.run(450);
      // The leader is cut off until the three others suspect it. Only participant 3 learns of the quorum.
      const viewChange = ['newLeader', 'newLeaderProof', 'report', 'echo'];
      group.fate = (letter) => {
        if (kindOf(letter) === 'proposal') return 'lost';
        if (!viewChange.includes(kindOf(letter)) || letter.to === 3) return 1;
        return letter.from === 3 ? oldMessages : 'lost';
      };
      group.submit(1, 'first');
      expect(group.runUntil(() => group.prime(3).state.view.number === 1, 2000)).toBe(true);

      group.fate = (letter) => (kindOf(letter) === 'newLeader' ? 'lost' : 1);
      group.wipe(3);
      expect(group.runUntil(() => group.prime(3).state.incarnation === 1, 2000)).toBe(true);
      group.run(20);
      expect(group.prime(1).state.view.number).toBe(0);

      group.stop(0);
      group.fate = () => 1;
      group.release();
      group.submit(1, 'second');
      group.runUntil(() => group.executed(1).includes('second'), 20_000);
      expect(group.executed(1)).toEqual(['first', 'second']);
    },
  );
});

it('a wiped participant whose request arrived, though no summary did, rejoins and catches up', () => {
  const group = new Group();
  let lost = 0;
  group.fate = (letter) => {
    const isSummary = letter.from === 3 && kindOf(letter) === 'summary';
    if (isSummary) lost++;
    return isSummary ? 'lost' : /commit|decided/.test(kindOf(letter)) ? 'held' : 1;
  };
  group.run(20);
  group.submit(3, 'before');
  group.run(20);
  expect(lost).toBeGreaterThan(0);
  group.wipe(3);
  group.run(10);
  group.fate = () => 1;
  group.release();
  expect(group.runUntil(() => group.prime(3).state.incarnation === 1, 2000)).toBe(true);
  group.submit(3, 'after');
  expect(group.runUntil(() => group.executed(3).includes('after'), 500)).toBe(true);
  expect(group.executed(3)).toEqual(['before', 'after']);
});
