// Whatever phase is stuck, and however prompt the leader looks, certified events execute or it is replaced.
import { describe, expect, test } from 'vitest';
import { Group, kindOf, signedBy } from './group.js';

function settled() {
  const group = new Group();
  group.run(450);
  return group;
}

const stateOf = (group, index) => group.prime(index).state;
const reasons = (group, index) => group.notices(index).flatMap(({ reason }) => reason ?? []);

/** Loses the messages that match, and counts them. */
function losing(group, matches) {
  const tally = { lost: 0 };
  group.fate = (letter) => {
    if (!matches(kindOf(letter), letter.message.statement ?? letter.message, letter)) return 1;
    tally.lost++;
    return 'lost';
  };
  return tally;
}

describe('the backstop', () => {
  test.each(['prepare', 'commit'])('replaces a prompt leader in whose view no %s arrives', (phase) => {
    const group = settled();
    const tally = losing(group, (kind, { view }) => kind === phase && view === 0);
    group.submit(2, 'event');
    group.run(1000);
    expect([group.executed(2), reasons(group, 2)]).toEqual([[], []]);
    expect(group.runUntil(() => group.executed(2).includes('event'), 1500)).toBe(true);
    expect(tally.lost).toBeGreaterThan(0);
    expect(reasons(group, 2)).toEqual(['certified events are not being executed']);
  });

  test.each(['report', 'echo', 'ready', 'reportList', 'endorsement'])(
    'ends a view change in which no %s arrives',
    (phase) => {
      const group = settled();
      const tally = losing(group, (kind, { view }) => kind === phase && view === 1);
      group.stop(0);
      group.submit(3, 'event');
      // Equal lists need not cross, so that phase may not stick at all.
      expect(group.runUntil(() => group.executed(3).includes('event'), 6000)).toBe(true);
      expect(tally.lost).toBeGreaterThan(0);
      if (phase !== 'reportList') expect(stateOf(group, 3).view.number).toBe(2);
    },
  );

  test('waits twice as long for each view that executes nothing, and as before once one has', () => {
    const group = settled();
    let barren = [0, 1, 2];
    losing(group, (kind, { view }) => kind === 'commit' && barren.includes(view));
    const lengthOf = (view) => {
      const startedAt = group.now;
      expect(group.runUntil(() => stateOf(group, 0).view.number > view, 10_000)).toBe(true);
      return group.now - startedAt;
    };
    group.submit(2, 'first');
    const lengths = barren.map(lengthOf);
    expect(lengths[1]).toBeGreaterThan(1.5 * lengths[0]);
    expect(lengths[2]).toBeGreaterThan(1.5 * lengths[1]);
    expect(group.runUntil(() => group.executed(2).includes('first'), 100)).toBe(true);
    barren = [3];
    group.submit(2, 'second');
    expect(lengthOf(3)).toBeLessThan(1.5 * lengths[0]);
  });

  test('deposes nobody for one participant that hears no commit', () => {
    const group = settled();
    const tally = losing(group, (kind, _, { to }) => to === 3 && /commit|decided/.test(kind));
    group.submit(2, 'event');
    group.run(5000);
    expect(tally.lost).toBeGreaterThan(0);
    expect([0, 1, 2, 3].flatMap((index) => reasons(group, index))).toEqual([]);
  });
});

test('lists are offered again when a rejoin executes in the middle of a view change', () => {
  const group = settled();
  const survivors = [1, 2, 3];
  group.fate = (letter) => (/commit|decided|reportList|endorsement/.test(kindOf(letter)) ? 'held' : 1);
  group.send(0, [2], signedBy(0, { type: 'rejoin', incarnation: 1, nonce: 'x'.repeat(32) }));
  group.run(20);
  const { prepared } = stateOf(group, 1).slots.get(1);
  const { view, slot, cut } = prepared;
  const signatures = survivors.map((signer) => ({
    signer,
    proof: signedBy(signer, { type: 'commit', view, slot, cut }).proof,
  }));

  for (const index of [0, 2, 3])
    group.send(index, [0, 1, 2, 3], signedBy(index, { type: 'newLeader', view: 1 }));
  const namesLeader = (index) => stateOf(group, index).view.change.lists.get(index)?.reports[0].origin === 0;
  expect(group.runUntil(() => survivors.every(namesLeader), 50)).toBe(true);
  group.stop(0);
  group.fate = () => 1;
  group.send(0, survivors, { type: 'decided', certificate: { view, slot, cut, signatures } });
  group.submit(3, 'event');
  expect(group.runUntil(() => group.executed(3).includes('event'), 300)).toBe(true);
  expect([stateOf(group, 3).view.number, stateOf(group, 3).frontier.members[0].incarnation]).toEqual([1, 1]);
});

test('two replays meet, and depose their leader, although nobody passed either on in time', () => {
  const group = settled();
  const correct = [0, 2, 3];
  let tally = losing(group, (kind) => kind === 'replay');
  for (const index of [0, 1, 2])
    group.send(index, [0, 1, 2, 3], signedBy(index, { type: 'newLeader', view: 1 }));
  expect(group.runUntil(() => correct.every((index) => stateOf(group, index).view.change.proof), 50)).toBe(
    true,
  );
  group.stop(1);
  const { list } = stateOf(group, 0).view.change.proof;
  const replayOf = (named) => {
    const signatures = correct.map((signer) => ({
      signer,
      proof: signedBy(signer, { type: 'endorsement', view: 1, list: named }).proof,
    }));
    return signedBy(1, { type: 'replay', view: 1, list: named, signatures });
  };
  tally = losing(group, (kind, _, { from }) => kind === 'replay' && from !== 1);
  group.send(1, [0], replayOf({ ...list, start: list.start + 1 }));
  group.send(1, [2, 3], replayOf(list));
  group.run(3);
  expect(tally.lost).toBeGreaterThan(0);
  group.fate = () => 1;
  group.submit(2, 'event');
  expect(group.runUntil(() => group.executed(2).includes('event'), 1000)).toBe(true);
  expect(reasons(group, 2)).toEqual(['it signed two replays']);
});
