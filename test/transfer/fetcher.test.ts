import { describe, expect, test } from 'vitest';
import { sha256 } from '../../src/crypto/hash.js';
import { chunkOf, LoneEnd, RETRY_MS } from './lone-end.js';

const offer = (target: number, position: number, pinned = 0) => ({ type: 'offer', target, position, pinned });
const vouching = (sent) => ({ ...sent, data: undefined });
const FIRST = chunkOf(50, '', { at: '50' }, false);
const LAST = chunkOf(50, 'at\0', { key: 'true' }, true);
const FALSE = chunkOf(50, '', { at: '50', key: 'false' }, true);

function searching(): LoneEnd {
  const fetcher = new LoneEnd();
  fetcher.execute({ stale: 'ours' });
  fetcher.needsSnapshot = true;
  expect(fetcher.wait(0)).toEqual([{ type: 'pin', target: 0, to: [1, 2, 3] }]);
  return fetcher;
}

function aimingAt50(): LoneEnd {
  const fetcher = searching();
  for (const peer of [1, 2]) fetcher.hear(peer, offer(0, 50));
  return fetcher;
}

/** It has asked participant 1 for the first chunk, and the others for its digest. */
function downloading(): LoneEnd {
  const fetcher = aimingAt50();
  fetcher.hear(1, offer(50, 50, 50));
  expect(fetcher.hear(2, offer(50, 50, 50))).toMatchObject([
    { type: 'read', to: [1], whole: true },
    { type: 'read', to: [2, 3], whole: false },
  ]);
  return fetcher;
}

function serve(fetcher: LoneEnd, sent, [sender, witness] = [1, 2]) {
  fetcher.hear(sender, sent);
  return fetcher.hear(witness, vouching(sent));
}

describe('a search', () => {
  test('does not start unless it is needed, and ends when it no longer is', () => {
    expect(new LoneEnd().wait(RETRY_MS)).toEqual([]);
    const fetcher = searching();
    fetcher.needsSnapshot = false;
    expect([fetcher.wait(RETRY_MS), fetcher.transfer.isFetching]).toEqual([[], false]);
  });

  test('aims at a position that f+1 have reached', () => {
    const fetcher = searching();
    expect(fetcher.hear(3, offer(0, 9999))).toEqual([]);
    expect(fetcher.hear(1, offer(0, 50))).toMatchObject([{ type: 'pin', target: 50 }]);
  });

  test('keeps the answers that it has while it waits for more', () => {
    const fetcher = searching();
    fetcher.hear(1, offer(0, 50));
    expect(fetcher.wait(RETRY_MS)).toMatchObject([{ target: 0 }]);
    expect(fetcher.hear(2, offer(0, 50))).toMatchObject([{ target: 50 }]);
  });

  test('gives peers that are on their way time to reach its target', () => {
    const fetcher = aimingAt50();
    for (const peer of [1, 2]) fetcher.hear(peer, offer(50, 60));
    const [{ target }] = fetcher.wait(RETRY_MS);
    expect(target).toBeGreaterThan(65);
    for (const peer of [1, 2]) fetcher.hear(peer, offer(target, 65));
    expect(fetcher.wait(RETRY_MS)).toMatchObject([{ target }]);
  });

  test.each([
    [
      'one peer, twice',
      [
        [1, offer(50, 50, 50)],
        [1, offer(50, 50, 50)],
      ],
    ],
    [
      'two peers that pinned different positions',
      [
        [1, offer(50, 50, 50)],
        [2, offer(50, 51, 51)],
      ],
    ],
    [
      'answers to an earlier question',
      [
        [1, offer(40, 50, 40)],
        [2, offer(40, 50, 40)],
      ],
    ],
    [
      'a position that we have reached',
      [
        [1, offer(50, 50, 11)],
        [2, offer(50, 50, 11)],
      ],
    ],
  ])('is not ended by %s', (_, offers) => {
    const fetcher = aimingAt50();
    expect(offers.flatMap(([from, message]) => fetcher.hear(from, message))).toEqual([]);
  });
});

describe('a download', () => {
  test('replaces the whole state, only once its last chunk is in, and through a restart', () => {
    const fetcher = downloading();
    expect(serve(fetcher, FIRST)[0]).toMatchObject({ from: 'at\0', to: [2] });
    expect(fetcher.restart().state).toEqual({ stale: 'ours' });
    expect(serve(fetcher, LAST, [2, 3])).toMatchObject([{ type: 'keepLog', position: 50 }]);
    expect(fetcher.restart().state).toEqual({ at: '50', key: 'true' });
  });

  test("takes nothing on one peer's word, nor on digests alone", () => {
    const fetcher = downloading();
    expect([fetcher.hear(1, FALSE), fetcher.hear(1, FALSE), fetcher.caught]).toEqual([[], [], []]);
    const other = downloading();
    expect([2, 3].flatMap((peer) => other.hear(peer, vouching(FIRST)))).toEqual([]);
  });

  test.each([
    ['its own digest', FALSE],
    ['the true digest', { ...FALSE, digest: FIRST.digest }],
  ])('exposes a source that sends false state under %s, and turns to the next', (_, lie) => {
    const fetcher = downloading();
    fetcher.hear(1, lie);
    const sent = [2, 3].flatMap((peer) => fetcher.hear(peer, vouching(FIRST)));
    expect([fetcher.caught, fetcher.state, sent[0]]).toMatchObject([
      [1],
      { stale: 'ours' },
      { to: [2], whole: true },
    ]);
  });

  test('does not leave its source because another peer pushed false state', () => {
    const fetcher = downloading();
    fetcher.hear(3, { ...FALSE, digest: FIRST.digest });
    expect([fetcher.hear(2, vouching(FIRST)), fetcher.caught]).toEqual([[], [3]]);
    expect(fetcher.hear(1, FIRST)[0]).toMatchObject({ from: 'at\0' });
  });

  test("counts no word on another position, another chunk, or the last chunk's digest", () => {
    const fetcher = downloading();
    expect([serve(fetcher, { ...FALSE, position: 49 }), serve(fetcher, LAST)]).toEqual([[], []]);
    serve(fetcher, FIRST);
    expect(fetcher.hear(3, { ...FIRST, from: 'at\0' })).toEqual([]);
  });

  test('is not disturbed by late offers, nor a search by late chunks', () => {
    expect(downloading().hear(3, offer(50, 50, 50))).toEqual([]);
    expect([
      new LoneEnd().hear(1, offer(0, 50)),
      new LoneEnd().hear(1, FIRST),
      searching().hear(1, FIRST),
    ]).toEqual([[], [], []]);
  });

  test('of bytes that are no chunk stores nothing, whoever vouches', () => {
    const data = Buffer.from('junk');
    const fetcher = downloading();
    serve(fetcher, { ...FIRST, data, digest: sha256(data) });
    expect(fetcher.caught).toEqual([1]);
  });

  test('ends the snapshots that we were serving, which were of the state that it replaced', () => {
    const fetcher = downloading();
    expect(fetcher.hear(3, { type: 'pin', target: 11 })).toMatchObject([{ pinned: 11 }]);
    serve(fetcher, FIRST);
    serve(fetcher, LAST);
    expect(fetcher.hear(3, { type: 'read', position: 11, from: '', whole: true })).toEqual([]);
  });

  test('never takes us back, if we have caught up meanwhile', () => {
    const fetcher = downloading();
    serve(fetcher, FIRST);
    fetcher.position = 50;
    serve(fetcher, LAST);
    expect(fetcher.state).toEqual({ stale: 'ours' });
  });

  test('tries each peer, and then searches again', () => {
    const fetcher = downloading();
    const steps = Array.from({ length: 5 }, () => fetcher.wait(10 * RETRY_MS)[0]);
    expect(steps).toMatchObject([{ to: [2] }, { to: [3] }, { to: [1] }, undefined, { type: 'pin' }]);
  });
});
