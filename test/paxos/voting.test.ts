import { describe, expect, test } from 'vitest';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { value } from '../../src/paxos/messages.js';
import { batchOf, LoneSite, leaderOf, only, status, valueWith, WINDOW } from './lone-site.js';

const propose = (slot: number, entry: string | Buffer) => ({
  type: 'propose',
  slot,
  value: valueWith(entry),
});
const chosen = (slot: number, encoded: Buffer) => ({ type: 'chosen', slot, value: encoded, isLast: false });
const recovered = (view: number, entry: string) => ({
  type: 'recovered',
  slot: 1,
  view,
  value: valueWith(entry),
});
const promise = (...accepted) => ({ type: 'promise', accepted });
const rejoinOf = (site: number, nonce: string) =>
  encode(value, { time: 0, batches: [batchOf(site, 'rejoin', nonce)] });

describe('an acceptor', () => {
  test('accepts nothing from a view that it has left, and tells the sender of the new one', () => {
    const lone = new LoneSite(2);
    lone.hear(1, { type: 'prepare' }, { view: 1 });
    expect(lone.hear(0, propose(1, 'late'), { view: 0 })).toMatchObject([{ type: 'status', to: 0, view: 1 }]);
    expect(lone.site.log).toEqual([]);
  });

  test('accepts only slots that are open, and at most three windows ahead', () => {
    const lone = new LoneSite(1);
    lone.learn(1);
    const accepts = (slot) => only('accept', lone.hear(0, propose(slot, 'entry'))).length > 0;
    expect([1, 1 + 3 * WINDOW, 2 + 3 * WINDOW].map(accepts)).toEqual([false, true, false]);
  });

  test('executes on a majority of one view, never on accepts from two', () => {
    const lone = new LoneSite(2, 5);
    lone.hear(3, { type: 'accept', slot: 1 });
    lone.hear(1, propose(1, 'entry'), { view: 1 });
    lone.hear(3, { type: 'accept', slot: 1 }, { view: 0 });
    expect(lone.site.log).toEqual([]);
    lone.hear(3, { type: 'accept', slot: 1 });
    expect(lone.site.log).toEqual(['entry']);
  });

  test("does not take a new view's accepts as votes for an old view's value", () => {
    const lone = new LoneSite(2, 5);
    lone.hear(0, propose(1, 'old'));
    for (const site of [0, 3, 4]) lone.hear(site, { type: 'accept', slot: 1 }, { view: 1 });
    expect(lone.site.log).toEqual([]);
    lone.hear(1, propose(1, 'new'));
    expect(lone.site.log).toEqual(['new']);
  });

  test('keeps a chosen value when an older proposal arrives late', () => {
    const lone = new LoneSite(2);
    lone.hear(1, chosen(2, valueWith('chosen')));
    lone.hear(0, propose(2, 'stale'));
    lone.learn(1, 'first');
    expect(lone.site.log).toEqual(['first', 'chosen']);
  });

  test('promises each value that the leader may lack, with its view, even after a restart', () => {
    const lone = new LoneSite(4, 5);
    lone.hear(0, propose(1, 'executed by the next leader'));
    lone.hear(1, propose(2, 'open'), { view: 1 });
    lone.hear(0, { type: 'accept', slot: 3 });
    lone.site.restart();
    expect(lone.hear(2, { type: 'prepare' }, { view: 2, executed: 1 })).toMatchObject([
      { type: 'recovered', to: 2, slot: 2, view: 1, value: valueWith('open') },
      { type: 'promise', to: 2, accepted: [{ slot: 2, view: 1 }] },
    ]);
  });

  test('does not send large values again while they may be on their way', () => {
    const lone = new LoneSite(4, 5);
    lone.hear(0, propose(1, Buffer.alloc(100_000)));
    const answer = () => lone.hear(1, { type: 'prepare' }, { view: 1 }).map(({ type }) => type);
    expect([answer(), answer()]).toEqual([['recovered', 'promise'], ['promise']]);
    lone.wait(500);
    expect(answer()).toEqual(['recovered', 'promise']);
  });

  test('that has lost its memory neither promises nor accepts, nor counts itself', () => {
    const lone = new LoneSite(2);
    lone.site.wipe();
    expect(only('promise', lone.hear(0, { type: 'prepare' }))).toEqual([]);
    expect(only('accept', lone.hear(0, propose(1, 'entry')))).toEqual([]);
    expect(lone.site.log).toEqual([]);
  });
});

describe('a new leader', () => {
  function electedAmongFive(): LoneSite {
    const lone = new LoneSite(3, 5);
    lone.hear(0, status(), { view: 3 });
    return lone;
  }

  test.each([
    [1, 2],
    [2, 1],
  ])('proposes the value of the latest view, having heard of view %i and then %i', (...views) => {
    const lone = electedAmongFive();
    for (const view of views) lone.hear(view, recovered(view, `from view ${view}`));
    expect(only('propose', lone.hear(1, promise({ slot: 1, view: 1 })))).toEqual([]);
    const sent = lone.hear(2, promise({ slot: 1, view: 2 }));
    expect(only('propose', sent, 0)).toMatchObject([{ slot: 1, value: valueWith('from view 2') }]);
  });

  test('waits for the latest value that a promise lists', () => {
    const lone = electedAmongFive();
    lone.hear(1, recovered(1, 'older'));
    lone.hear(1, promise({ slot: 1, view: 1 }));
    expect(only('propose', lone.hear(2, promise({ slot: 1, view: 2 })))).toEqual([]);
    expect(only('propose', lone.hear(2, recovered(2, 'newer')), 0)).toMatchObject([
      { value: valueWith('newer') },
    ]);
  });

  test('waits for a value from the very first view, and gives its slot to nothing else', () => {
    const lone = electedAmongFive();
    lone.submit('ours');
    lone.hear(1, promise());
    expect(only('propose', lone.hear(2, promise({ slot: 1, view: 0 })))).toEqual([]);
    expect(only('propose', lone.hear(2, recovered(0, 'theirs')), 0)).toMatchObject([
      { slot: 1, value: valueWith('theirs') },
      { slot: 2 },
    ]);
  });

  test('proposes nothing until it has executed as far as those who promised', () => {
    const lone = electedAmongFive();
    lone.submit('ours');
    lone.hear(1, promise());
    expect(only('propose', lone.hear(2, promise(), { executed: 1 }))).toEqual([]);
    expect(only('propose', lone.hear(2, chosen(1, valueWith('theirs'))), 0)).toMatchObject([{ slot: 2 }]);
  });

  test('proposes at most one window past what it has executed', () => {
    const leader = leaderOf();
    const sent = Array.from({ length: 2 * WINDOW }, (_, index) => leader.submit(`entry ${index}`)).flat();
    expect(only('propose', sent, 1).map(({ slot }) => slot)).toEqual([1, 2, 3, 4]);
  });
});

describe('execution', () => {
  const nonce = sha256(Buffer.from('nonce'));

  test('of a rejoin skips one window, however often the request is ordered', () => {
    const lone = new LoneSite(1);
    lone.hear(0, chosen(1, rejoinOf(2, nonce)));
    expect(lone.site.state.frontier.slot).toBe(1 + WINDOW);
    lone.hear(0, chosen(2 + WINDOW, rejoinOf(2, nonce)));
    expect(lone.site.state.frontier.slot).toBe(2 + WINDOW);
  });

  test('of a rejoin voids every earlier promise', () => {
    const leader = leaderOf();
    leader.hear(1, chosen(1, rejoinOf(2, nonce)));
    leader.submit('entry');
    expect(only('propose', leader.hear(2, promise(), { executed: 0 }))).toEqual([]);
    const sent = leader.hear(1, promise(), { executed: 1 + WINDOW });
    expect(only('propose', sent, 1)).toMatchObject([{ slot: 2 + WINDOW }]);
  });

  test("of an earlier life's rejoin gives a wiped site no vote", () => {
    const lone = new LoneSite(2);
    lone.site.wipe();
    lone.hear(0, chosen(1, rejoinOf(2, nonce)));
    expect(only('promise', lone.hear(0, { type: 'prepare' }))).toEqual([]);
    lone.hear(0, chosen(2 + WINDOW, rejoinOf(2, lone.site.state.nonce)));
    expect(only('promise', lone.hear(0, { type: 'prepare' }))).toHaveLength(1);
  });

  test('passes over a malformed batch, and a rejoin of a site that does not exist', () => {
    const lone = new LoneSite(1);
    const batches = [Buffer.from('junk'), batchOf(7, 'kept', nonce)];
    lone.hear(0, chosen(1, encode(value, { time: 0, batches })));
    expect([lone.site.log, lone.site.state.frontier.slot]).toEqual([['kept'], 1]);
  });

  test('never turns cluster time back', () => {
    const lone = new LoneSite(1);
    lone.hear(0, chosen(1, valueWith('later', 5000)));
    lone.hear(0, chosen(2, valueWith('earlier', 10)));
    expect(lone.site.state.frontier.time).toBe(5000);
  });
});

describe("a leader's queue", () => {
  const batchesIn = (sent) => only('propose', sent, 1).map((each) => decode(value, each.value).batches);

  /** Queues batches during the prepare phase, and returns the values that then order them. */
  function ordered(batches: Buffer[]): Buffer[][] {
    const leader = new LoneSite(0);
    for (const batch of batches) leader.hear(1, { type: 'forward', batch });
    const values = batchesIn(leader.hear(1, promise()));
    for (let slot = 1; slot <= values.length; slot++)
      values.push(...batchesIn(leader.hear(1, { type: 'accept', slot })));
    return values;
  }

  test('takes no batch that is in an open slot already', () => {
    const leader = leaderOf();
    const forward = () => batchesIn(leader.hear(1, { type: 'forward', batch: batchOf(1, 'entry') }));
    expect([forward().length, forward().length]).toEqual([1, 0]);
  });

  test('holds 1,024 batches for one site, and puts 256 in a slot', () => {
    const values = ordered(Array.from({ length: 1030 }, (_, index) => batchOf(1, `${index}`)));
    expect(values.map(({ length }) => length)).toEqual([256, 256, 256, 256]);
  });

  test('holds about 8 MiB for one site, and gives a large batch a slot of its own', () => {
    const large = (index) => Buffer.alloc(1_000_000, 0xf0 + index);
    const values = ordered(Array.from({ length: 11 }, (_, index) => large(index)));
    expect(values.map(({ length }) => length)).toEqual(Array(9).fill(1));
  });
});
