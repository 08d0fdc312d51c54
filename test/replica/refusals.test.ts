import { describe, expect, test } from 'vitest';
import { LATEST_RULES } from '../../src/base/rules.js';
import { encode } from '../../src/codec/schema.js';
import { createDevice } from '../../src/replica/device.js';
import { event } from '../../src/replica/messages.js';
import { Divergence } from '../../src/replica/server/divergence.js';
import { FALSE_SIGNATURE, letterTo, Sealing } from '../links/sealing.js';
import { nonceOf, request, status } from '../prime/words.js';
import { LoneReplica, localRead, opening, RETENTION, sealing, signedBy, unsigned } from './lone-replica.js';

const fromCentral = sealing.seal(2, [letterTo([0], 'letter')], { from: 1, to: 0 });
const ourSeal = sealing.seal(1).seal;
const falsified = (signed) => ({ ...signed, signature: FALSE_SIGNATURE });

describe('an event that a peer wants ordered', () => {
  const offered = (each) =>
    new LoneReplica().hearPrime(0, request(1, [Buffer.isBuffer(each) ? each : encode(event, each)]));

  test.each([
    ["a client's request", { type: 'request', signed: opening() }],
    ["another site's parts", { type: 'parts', parts: fromCentral.enough }],
    ['a seal of our site', { type: 'sealed', seal: ourSeal }],
    ['the rules of this release', { type: 'rules', rules: LATEST_RULES }],
  ])('is acknowledged if it is %s', (_, each) => {
    expect(offered(each).said('acks')).toHaveLength(1);
  });

  test.each([
    ['a request that its client did not sign', { type: 'request', signed: unsigned(opening()) }],
    ['parts that their site did not seal', { type: 'parts', parts: fromCentral.enough.map(falsified) }],
    ['a seal with a false signature', { type: 'sealed', seal: falsified(ourSeal) }],
    ['the seal of another site', { type: 'sealed', seal: fromCentral.seal }],
    ['rules that we do not know', { type: 'rules', rules: LATEST_RULES + 1 }],
    ['no event at all', Buffer.from('junk')],
  ])('exposes that peer if it is %s', (_, each) => {
    const lone = offered(each);
    expect([lone.said('acks'), lone.caught]).toEqual([[], ['east-1']]);
  });
});

describe('a server', () => {
  test("takes no statement under another server's signature", () => {
    const suspicion = signedBy(3, { type: 'newLeader', view: 1 });
    expect(new LoneReplica().hearPrime(1, { ...suspicion, signer: 1 }).caught).toEqual(['east-2']);
  });

  test.each([
    ["another site's server", 4],
    ['itself', 2],
  ])("hears nothing of its site's protocols from %s", (_, node) => {
    expect(
      new LoneReplica().hearPrime(node, { type: 'hello', nonce: nonceOf('new') }).said('history'),
    ).toEqual([]);
  });

  test.each([
    [true, 1],
    [false, 0],
  ])('carries parts only as a member of its site: %s', (joins, count) => {
    const lone = new LoneReplica({ joins }).hear(6, {
      type: 'part',
      part: fromCentral.parts[2],
      timely: true,
    });
    expect(lone.said('part')).toHaveLength(count);
  });

  test('has a request on its disk by the turn in which it acknowledges it', () => {
    const seeding = (text: string) => request(1, [encode(event, { type: 'seed', seed: nonceOf(text) })]);
    const lone = new LoneReplica().hearPrime(0, seeding('first')).restart();
    expect(lone.hearPrime(0, seeding('second')).caught).toEqual(['east-1']);
  });

  test('takes no sync for a turn in which it promises nothing', () => {
    const lone = new LoneReplica();
    lone.replica.receive(1, { type: 'transfer', message: { type: 'pin', target: 9 } }, lone.now);
    expect([lone.replica.turn(0).writes.size, lone.replica.turn(250).writes.size > 0]).toEqual([0, true]);
  });

  test('comes back from its checkpoint and the log after it, and announces nothing twice', () => {
    const lone = new LoneReplica().order({ type: 'rules', rules: LATEST_RULES });
    for (let block = 0; block < RETENTION.checkpointBlocks; block++) lone.order();
    expect(lone.wait(300).restart().replica.status()).toMatchObject({ slot: 5, rules: LATEST_RULES });
    expect(lone.noticed('checkpoint')).toMatchObject([{ slot: 4 }]);
  });

  test('refuses to start from a log with a hole', () => {
    const lone = new LoneReplica().order().order().wait(300);
    const [[firstBlock]] = lone.disk.range('pl', 'pm');
    lone.disk.commit(new Map([[firstBlock, undefined]]));
    expect(() => lone.restart()).toThrow('The log ends at block 0, and should reach 2');
  });

  test('fetches state only from a position that f+1 of its peers name', () => {
    const lone = new LoneReplica();
    for (const peer of [0, 1]) lone.hearPrime(peer, status({ executed: 90, logStart: 50 }));
    const targetsAfter = (peer: number) => {
      lone.hear(peer, { type: 'transfer', message: { type: 'offer', target: 0, position: 90, pinned: 0 } });
      return lone.said('pin').map(({ target }) => target);
    };
    expect([targetsAfter(0), targetsAfter(1)]).toEqual([[0], [0, 90]]);
  });
});

describe('divergence', () => {
  const dissent = { type: 'progress', slot: 0, digest: nonceOf('another state') };

  test('is declared once, on the word of f+1, and then no client is answered or heard', () => {
    const lone = new LoneReplica().order({ type: 'rules', rules: LATEST_RULES });
    lone.replica.clientOpened(1, 0);
    expect(lone.hear(0, dissent).hear(0, dissent).noticed('diverged')).toEqual([]);
    expect(lone.hear(1, dissent).hear(3, dissent).noticed('diverged')).toHaveLength(1);
    expect(lone.order({ type: 'request', signed: localRead() }).replies).toEqual([]);
  });

  test('is judged when we reach the block, and never for one that we do not remember', () => {
    const divergence = new Divergence(2);
    divergence.executed(5, 'ours');
    for (const seat of [0, 1]) divergence.claimed(seat, 3, 'theirs');
    for (const seat of [0, 1]) divergence.claimed(seat, 6, 'theirs');
    expect(divergence.hasDiverged).toBe(false);
    divergence.executed(6, 'ours');
    expect(divergence.hasDiverged).toBe(true);
  });
});

test('a hub passes on nothing but parts', () => {
  const hub = createDevice(new Sealing({ link: 'hub' }).topology, 0);
  expect(hub.receive(0, { type: 'progress', slot: 0, digest: nonceOf('state') })).toEqual([]);
});
