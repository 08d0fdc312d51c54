import { describe, expect, it } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { payload } from '../../src/prime/messages.js';
import { Group, kindOf, signedBy } from './group.js';

/** Four members in view 0, which have measured their round trips. */
function settledGroup() {
  const group = new Group();
  group.run(450);
  return group;
}

function request(sequence: number, event: string) {
  return {
    type: 'request' as const,
    sequence,
    payload: encode(payload, { events: [Buffer.from(event)], rejoins: [] }),
  };
}

function summaryOf(signer: number, incarnation: number, number: number, certified: number[]) {
  return signedBy(signer, { type: 'summary', incarnation, number, certified, clock: 0, due: 0 });
}

describe('a faulty follower', () => {
  /** Participant 3 keeps one request from the leader, under load, and says that the leader is slow. */
  function withholdFromLeader(partDelayMs: number) {
    const group = settledGroup();
    group.stop(3);
    group.fate = (letter) => (kindOf(letter) === 'reconcile' && !letter.timely ? partDelayMs : 1);
    group.send(3, [1, 2], request(1, 'withheld'));
    group.send(3, [0, 1, 2], summaryOf(3, 0, 100, [0, 0, 0, 1]));
    const turnaround = { typicalUs: 1e9, worstUs: 1e9 };
    group.send(3, [0, 1, 2], {
      type: 'ping',
      number: 1,
      view: 0,
      roundTrips: [],
      turnaround,
      bound: undefined,
    });
    group.run(partDelayMs + 60, () => group.submit(1, `load ${group.now}`));
    return group;
  }

  it.each([1, 350])('cannot depose a leader by withholding a request whose parts take %i ms', (delayMs) => {
    const group = withholdFromLeader(delayMs);
    expect(group.executed(0)).toContain('withheld');
    expect(group.notices(1).filter(({ type }) => type === 'suspected')).toEqual([]);
  });

  it('cannot make the leader forget a demand by taking back its summary', () => {
    const group = settledGroup();
    group.stop(3);
    // The leader's host is busy for a moment, and then reads everything in one batch.
    group.fate = ({ to }) => (to === 0 ? 'held' : 1);
    group.send(3, [1, 2], request(1, 'withheld'));
    group.send(3, [1, 2], summaryOf(3, 0, 100, [0, 0, 0, 1]));
    group.run(6);
    group.submit(1, 'later');
    const digest = sha256(request(1, 'later').payload);
    group.send(3, [1, 2], { type: 'acks', acks: [{ origin: 1, sequence: 1, digest }] });
    group.run(4);
    group.send(3, [0, 1, 2], summaryOf(3, 1, 1, [0, 1, 0, 0]));
    group.run(6);
    const demanded = group.prime(1).state.monitor.demands.map(({ cut }) => cut?.eligible);
    // A summary of an incarnation that the order has not begun takes nothing back.
    expect(demanded).toEqual([[0, 0, 0, 1]]);

    group.fate = () => 1;
    group.release();
    group.run(20);
    expect(group.prime(1).state.monitor.demands.map(({ cut }) => cut?.eligible)).toEqual([]);
    expect(group.executed(1)).toEqual(expect.arrayContaining(['withheld', 'later']));
  });

  it('cannot depose a leader by showing it a summary that does not cover the one that the others hold', () => {
    const group = settledGroup();
    group.stop(3);
    let pairs = 0;
    group.fate = (letter) => {
      if (kindOf(letter) === 'matrix' && letter.from === 0) pairs++;
      return 1;
    };
    group.send(3, [1, 2], request(1, 'withheld'));
    group.send(3, [0], summaryOf(3, 0, 100, [0, 9, 0, 0]));
    group.send(3, [1, 2], summaryOf(3, 0, 100, [0, 0, 0, 1]));
    const turnaround = { typicalUs: 1e9, worstUs: 4e9 };
    group.send(3, [0, 1, 2], {
      type: 'ping',
      number: 99,
      view: 0,
      roundTrips: [],
      turnaround,
      bound: undefined,
    });
    group.run(20);
    expect(pairs).toBeGreaterThan(0);
    expect([1, 2].map((index) => group.prime(index).state.monitor.demands)).toEqual([[], []]);
    group.run(4000);
    expect(
      [0, 1, 2].flatMap((index) => group.notices(index)).filter(({ type }) => type === 'suspected'),
    ).toEqual([]);
  });

  it('costs the leader one slot at a time, however many rival matrices it sends', () => {
    const group = settledGroup();
    group.stop(3);
    const proposedAt = [];
    group.fate = (letter) => {
      if (kindOf(letter) === 'proposal' && letter.from === 0 && letter.to === 1) proposedAt.push(group.now);
      return 1;
    };
    for (let sequence = 1; sequence <= 8; sequence++)
      group.send(3, [1, 2], request(sequence, `hidden ${sequence}`));
    group.run(10);
    const others = [1, 2].map((index) => group.prime(0).state.peers[index].row);
    for (let step = 1; step <= 8; step++) {
      const matrix = [...others, summaryOf(3, 0, 100 + step, [8 - step, 0, 0, step])];
      group.send(3, [0], { type: 'matrix', matrix });
    }
    group.run(10);
    expect(proposedAt.length).toBeGreaterThan(0);
    expect(new Set(proposedAt).size).toBe(proposedAt.length);
  });

  it('is not believed when it offers proof against another, nor is a leader whose proof is false', () => {
    const group = settledGroup();
    const rivals = [summaryOf(2, 0, 100, [1, 0, 0, 0]), summaryOf(2, 0, 100, [0, 1, 0, 0])];
    const culprits = () =>
      group.notices(1).flatMap(({ type, culprit }) => (type === 'caught' ? [culprit] : []));
    group.send(3, [1], { type: 'matrix', matrix: rivals });
    group.run(2);
    expect(culprits()).toEqual([]);
    group.send(0, [1], { type: 'matrix', matrix: [rivals[0], summaryOf(2, 0, 101, [1, 1, 0, 0])] });
    group.run(2);
    expect(culprits()).toEqual([0]);
    expect(group.prime(1).state.peers[2].row).toBeDefined();
  });

  it('is heard again once its inconsistent summaries have been forgotten', () => {
    const group = settledGroup();
    group.send(3, [0, 1, 2], summaryOf(3, 0, group.prime(3).state.summaryNumber + 1, [500, 0, 0, 0]));
    group.submit(1, 'proves it');
    group.run(50);
    expect(group.notices(1)).toContainEqual(expect.objectContaining({ type: 'caught', culprit: 3 }));
    group.run(5000);
    group.stop(2);
    group.submit(1, 'needs it');
    expect(group.runUntil(() => group.executed(1).includes('needs it'), 1000)).toBe(true);
  });

  it('cannot get a second acknowledgement for one position by way of reconciliation and a restart', () => {
    const group = settledGroup();
    group.stop(3);
    const acknowledged = [];
    group.fate = (letter) => {
      const { from, to, message } = letter;
      if (from === 1 && to === 0 && message.type === 'acks')
        acknowledged.push(...message.acks.map(({ digest }) => digest));
      return to === 1 && /commit|decided/.test(kindOf(letter)) ? 'lost' : 1;
    };
    group.send(3, [1], request(1, 'loser'));
    group.send(3, [0, 2], request(1, 'winner'));
    group.send(3, [0, 1, 2], summaryOf(3, 0, 100, [0, 0, 0, 1]));
    group.run(30);
    expect(group.notices(1)).toContainEqual({ type: 'reconciled' });
    const before = acknowledged.length;
    group.start(1);
    group.run(300);
    expect(acknowledged.length).toBeGreaterThan(before);
    expect(new Set(acknowledged)).toEqual(new Set([sha256(request(1, 'loser').payload)]));
  });
});
