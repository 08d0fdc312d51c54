import { expect, test } from 'vitest';
import { Group, kindOf } from './group.js';

/** A group whose messages are noted. `proposalMs` is how long the leader's proposals take. */
function watched(delayMs, proposalMs = delayMs) {
  const group = new Group();
  const sent = [];
  group.fate = (letter) => {
    sent.push({ ...letter, kind: kindOf(letter), at: group.now });
    return letter.from === 0 && kindOf(letter) === 'proposal' ? proposalMs : delayMs;
  };
  group.run(2500);
  /** Orders one event, and returns when follower 1 first sent each kind of message to the leader and to a peer. */
  const order = (event, eachMs) => {
    sent.length = 0;
    group.submit(2, event);
    for (let left = 500; left > 0 && !group.executed(1).includes(event); left--) group.run(1, eachMs);
    expect(group.executed(1)).toContain(event);
    return (kind, to) => sent.find((note) => note.from === 1 && note.to === to && note.kind === kind)?.at;
  };
  return { group, order };
}

const heldMs = (sentAt) => sentAt('summary', 3) - sentAt('summary', 0);

test('under a prompt leader, followers get a summary with the prepare, and nobody needs to send a matrix', () => {
  const sentAt = watched(1).order('event');
  expect(sentAt('summary', 3)).toBe(sentAt('prepare', 3));
  expect(sentAt('summary', 3)).toBeGreaterThan(sentAt('summary', 0));
  expect(sentAt('matrix', 0)).toBeUndefined();
});

test('on a slow network everyone gets it at once', () => {
  expect(heldMs(watched(20).order('event'))).toBe(0);
});

test('a late leader gains the wait once, and then not for a while', () => {
  const { group, order } = watched(1, 14);
  const first = order('first');
  expect(heldMs(first)).toBe(10);
  expect(first('matrix', 0)).toBe(first('summary', 3) + 1);
  group.run(100);
  expect(heldMs(order('second'))).toBe(0);
  group.run(100);
  expect(heldMs(order('third'))).toBe(10);
});

test('nor can it gain the wait again and again by ending it with something that needs an answer', () => {
  const { group, order } = watched(1, 14);
  const timedSubmit = (event) => {
    const startedAt = group.now;
    return order(event, () => group.now === startedAt + 9 && group.submit(0, `after ${event}`));
  };
  expect(heldMs(timedSubmit('first'))).toBe(8);
  group.run(50);
  expect(heldMs(timedSubmit('second'))).toBe(0);
});
