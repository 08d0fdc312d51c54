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
    expect(demanded).toEqual([
      [0, 0, 0, 1],
      [0, 1, 0, 0],
    ]);

    group.fate = () => 1;
    group.release();
    group.run(20);
    expect(group.prime(1).state.monitor.demands.map(({ cut }) => cut?.eligible)).toEqual([]);
  });
});
