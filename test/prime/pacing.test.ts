import { describe, expect, test } from 'vitest';
import { Group, kindOf } from './group.js';

/** A group that first measured round trips at one delay, and has since lived with another. */
function groupWith(firstDelayMs, delayMs) {
  const group = new Group();
  group.fate = () => firstDelayMs;
  group.run(2500);
  group.fate = () => delayMs;
  group.run(8000);
  return group;
}

function blocksUnderLoad(group) {
  const before = group.prime(0).state.frontier.slot;
  group.run(1000, () => group.submit(group.now % 4, `event ${group.now}`));
  const blocks = group.prime(0).state.frontier.slot - before;
  group.run(500);
  expect(group.executed(0)).toHaveLength(1000);
  return blocks;
}

describe('summaries', () => {
  test('overlap their rounds on a slow network, and wait their turn when the slowness is queueing', () => {
    const distant = blocksUnderLoad(groupWith(10, 10));
    const queueing = blocksUnderLoad(groupWith(1, 10));
    expect(distant).toBeGreaterThan(80);
    expect(queueing).toBeLessThan(distant * 0.7);
  });

  test('do not wait because a faulty peer first hides a distant one, and then stops hiding it', () => {
    const group = new Group();
    const delays = { 1: 1, 2: 10, 3: 1 };
    group.fate = ({ from }) => delays[from] ?? 1;
    group.run(5000);
    delays[3] = 30;
    group.run(8000);
    const { roundTripMs, summaryWaitMs, coalesceMs } = group.prime(0).turnaround();
    expect([roundTripMs, summaryWaitMs]).toEqual([11, coalesceMs]);
  });

  test('do not wait for a request that too few have certified', () => {
    const group = groupWith(1, 10);
    group.fate = (letter) =>
      letter.to !== 1 && ['acks', 'reconcile'].includes(kindOf(letter)) ? 'lost' : 10;
    group.submit(3, 'certified by one');
    group.run(40);
    expect(group.prime(1).state.streams[3].certified).toBe(1);
    const { summaryNumber } = group.prime(1).state;
    group.submit(2, 'next');
    group.run(25);
    expect(group.prime(1).state.summaryNumber).toBe(summaryNumber + 1);
  });
});

describe('a broken connection', () => {
  test('to the leader replaces it with no timer', () => {
    const group = groupWith(1, 1);
    group.stop(0);
    for (const index of [1, 2, 3]) {
      group.prime(index).disconnected(0, group.now);
      group.submit(index, `event ${index}`);
    }
    expect(group.runUntil(() => group.executed(2).length === 3, 45)).toBe(true);
  });

  test('that is mended is forgotten, so that mishaps do not add up', () => {
    const group = groupWith(1, 1);
    for (const index of [1, 2, 3]) {
      group.prime(index).disconnected(0, group.now);
      group.run(400);
    }
    expect(
      [1, 2, 3].flatMap((index) => group.notices(index)).filter(({ type }) => type === 'suspected'),
    ).toEqual([]);
  });

  test('again and again cannot make us ping so fast that our peers stop listening', () => {
    const group = groupWith(1, 1);
    group.run(3000, () => {
      group.send(0, [1], { type: 'pong', number: 0 });
      if (group.now % 3 === 0) group.prime(1).disconnected(0, group.now);
    });
    expect(group.notices(2).filter(({ type }) => type === 'muted')).toEqual([]);
  });

  test('to a follower, or from too few to the leader, changes nothing', () => {
    const group = groupWith(1, 1);
    for (const index of [0, 1, 2]) group.prime(index).disconnected(3, group.now);
    for (const index of [2, 3]) group.prime(index).disconnected(0, group.now);
    group.submit(2, 'event');
    group.run(2000);
    expect([group.executed(3), group.prime(3).state.view.number]).toEqual([['event'], 0]);
  });
});

test('the log is never trimmed past our own checkpoint', () => {
  const group = new Group(4, { checkpointBlocks: 2, windowSlots: 2, chunkBytes: 1024 });
  const prime = group.prime(1);
  const runTrimming = (checkpointed) =>
    group.run(600, () => {
      group.submit(0, `event ${group.now}`);
      prime.trimLog(Number.POSITIVE_INFINITY, checkpointed);
    });
  runTrimming(5);
  expect(prime.state.logStart).toBe(5);
  expect([...prime.blocksAfter(5)].at(-1).slot).toBe(prime.state.frontier.slot);
  runTrimming(Number.POSITIVE_INFINITY);
  expect(prime.state.logStart).toBeGreaterThan(20);
});
