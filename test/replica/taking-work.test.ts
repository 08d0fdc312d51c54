// What a server asks its site to order, what it signs, and what it says of itself.
import { describe, expect, test } from 'vitest';
import { MAX_EVENTS_PER_REQUEST } from '../../src/prime/messages.js';
import { KNOWN_RULES } from '../../src/replica/server/site-upgrade.js';
import { signRequest } from '../../src/service/request.js';
import { FALSE_SIGNATURE } from '../links/sealing.js';
import { nonceOf, status } from '../prime/words.js';
import { put } from '../service/fixture.js';
import { keys, LoneReplica, opening, sealing, signedBy } from './lone-replica.js';

const typesOf = (lone) => lone.introduced.map(({ type }) => type);
const SEED = { type: 'seed', seed: nonceOf('seed') };

/** Two servers' seeds make its machine greet the other sites, in a seal. */
function greeting(lone = new LoneReplica()): LoneReplica {
  return lone.order(SEED).orderFrom(1, SEED);
}

describe('a server of a new site', () => {
  test('asks once for the latest rules, and for nothing else until it has them', () => {
    const lone = new LoneReplica();
    lone.replica.clientOpened(1, 0);
    expect(typesOf(lone.submit(opening()).wait(5))).toEqual(['rules']);
    expect(typesOf(lone.order(lone.introduced[0]).wait(5))).toEqual(['rules', 'seed', 'request']);
  });
});

test('a server of an old site asks for the latest rules only once its peers know them', () => {
  const lone = greeting(new LoneReplica({ joins: false })).join();
  expect(typesOf(lone.wait(5))).toEqual([]);
  for (const peer of [0, 1, 3]) lone.hear(peer, KNOWN_RULES);
  expect(typesOf(lone.wait(5))).toEqual(['rules']);
});

describe("clients' requests stay at the front clientManager", () => {
  test('while the server may not vote', () => {
    const lone = new LoneReplica({ joins: false }).open().submit(opening());
    expect(lone.replica.status().queues.clientRequests).toBe(1);
  });

  test('while a megabyte of its events awaits ordering', () => {
    const lone = new LoneReplica().open();
    for (const number of [1, 2, 3]) {
      const calls = [put('key', Buffer.alloc(600_000))];
      lone.submit(
        signRequest(keys.clientKeys(0), {
          type: 'batch',
          client: 0,
          session: 1,
          number,
          floor: number,
          calls,
        }),
      );
    }
    expect(lone.replica.status().queues.clientRequests).toBe(1);
  });

  test("while a whole request's worth of events waits for company", () => {
    const lone = new LoneReplica().open().submit(opening());
    for (let number = 1; number <= MAX_EVENTS_PER_REQUEST + 3; number++) {
      lone.replica.clientOpened(1 + number, 0);
      lone.replica.clientMessage(1 + number, { type: 'submit', signed: opening(number) });
    }
    expect(lone.wait(0).wait(0).replica.status().queues.clientRequests).toBe(3);
  });
});

describe('a server', () => {
  test("takes no false signature from a peer for its site's seal", () => {
    const lone = greeting(new LoneReplica().open()).wait(0);
    const [{ seal }] = lone.said('share');
    lone.hear(0, { type: 'sealer', message: { type: 'signature', seal, signature: FALSE_SIGNATURE } });
    expect(lone.said('part')).toEqual([]);
  });

  test('tells its peers of its progress with its status, and not in every turn', () => {
    const lone = new LoneReplica().open().wait(1).wait(1);
    expect(lone.said('progress').filter(({ slot }) => slot !== KNOWN_RULES.slot)).toHaveLength(
      lone.said('status').length,
    );
  });

  test('names in its status what keeps it from being ready', () => {
    const phaseOf = (lone) => lone.replica.status().phase;
    const after = (message) => [0, 1].reduce((lone, peer) => lone.hear(peer, message), new LoneReplica());
    expect(phaseOf(new LoneReplica().open())).toBe('joining');
    expect(phaseOf(after({ type: 'prime', message: status({ executed: 90, logStart: 50 }) }))).toBe(
      'transferring',
    );
    expect(phaseOf(after({ type: 'progress', slot: 0, digest: nonceOf('another state') }))).toBe('diverged');
    const lone = new LoneReplica();
    lone.hearPrime(0, {
      type: 'history',
      nonce: lone.said('hello')[0].nonce,
      summary: signedBy(2, { ...lone.said('summary')[0], number: 99 }),
    });
    expect(phaseOf(lone)).toBe('rejoining');
  });

  test('names a new leader in its notices', () => {
    const election = { type: 'newLeader', view: 1 };
    const lone = [0, 1, 3].reduce(
      (each, peer) => each.hearPrime(peer, signedBy(peer, election)),
      new LoneReplica(),
    );
    expect(lone.noticed('view')).toEqual([{ type: 'view', level: 'site', view: 1, leader: 'east-2' }]);
  });

  test('does not repeat the notices of the blocks that it replays', () => {
    const parts = sealing.seal(2, undefined, {
      from: 1,
      to: 0,
      header: { lettersRoot: nonceOf('other') },
    }).enough;
    expect(new LoneReplica().order({ type: 'parts', parts }).wait(300).restart().caught).toEqual(['central']);
  });
});
