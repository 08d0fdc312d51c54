import { describe, expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { value } from '../../src/paxos/messages.js';
import { LoneSite, leaderOf, only, status, valueWith, WINDOW } from './lone-site.js';

/** Gives the site work that nobody orders, and says how long it waits before it suspects the leader. */
function patienceMs(lone: LoneSite): number {
  const start = lone.group.now;
  lone.submit('ignored');
  while (!lone.wait(50).some(({ suspects }) => suspects)) expect(lone.group.now - start).toBeLessThan(20_000);
  return lone.group.now - start;
}

describe('the timeout', () => {
  test('is a second, however much has been executed', () => {
    const lone = new LoneSite(2);
    lone.wait(4000);
    lone.learn(1);
    expect(patienceMs(lone)).toBe(1000);
  });

  test.each([
    [0, 2000],
    [6500, 1000],
  ])('doubles with a view: after a leader has lasted %i ms it is %i ms', (lastedMs, timeoutMs) => {
    const lone = new LoneSite(2);
    lone.hear(1, status(), { view: 1 });
    lone.wait(lastedMs);
    lone.learn(1);
    expect(patienceMs(lone)).toBe(timeoutMs);
  });

  test.each([
    ['grows with the time that a batch took', 400, 1100],
    ['learns nothing from a batch that was sent twice', 1600, 1000],
  ])('%s', (_, tookMs, timeoutMs) => {
    const lone = new LoneSite(2);
    const [{ batch }] = only('forward', lone.submit('entry'));
    lone.wait(tookMs);
    lone.hear(0, { type: 'propose', slot: 1, value: encode(value, { time: 0, batches: [batch] }) });
    expect(patienceMs(lone)).toBe(timeoutMs);
  });
});

describe('an election', () => {
  test('needs a majority that suspects', () => {
    const lone = new LoneSite(2, 5);
    patienceMs(lone);
    lone.hear(3, status({ suspects: true }));
    expect(lone.site.state.view).toBe(0);
    lone.hear(4, status({ suspects: true }));
    expect(lone.site.state.view).toBe(1);
  });

  test('does not count a site that has lost its memory', () => {
    const lone = new LoneSite(2);
    lone.site.wipe();
    lone.wait(2000);
    lone.hear(1, status({ suspects: true }));
    expect(lone.site.state.view).toBe(0);
  });
});

describe('repair', () => {
  test('proposes again only what is not chosen, to those that have not accepted it', () => {
    const leader = leaderOf(5);
    for (const entry of ['first', 'second']) leader.submit(entry);
    for (const site of [1, 2]) leader.hear(site, { type: 'accept', slot: 2 });
    leader.hear(1, { type: 'accept', slot: 1 });
    const again = only('propose', leader.wait(450));
    expect(again.map(({ slot, to }) => `${slot} to ${to}`)).toEqual(['1 to 2', '1 to 3', '1 to 4']);
  });

  test('sends nothing again while slots are being chosen', () => {
    const leader = leaderOf();
    for (const entry of ['first', 'second']) leader.submit(entry);
    leader.hear(1, { type: 'accept', slot: 1 });
    expect(only('propose', leader.wait(450))).toEqual([]);
  });

  test('does not repeat a request to rejoin before it can have been answered', () => {
    const lone = new LoneSite(2);
    lone.site.wipe();
    expect(only('forward', lone.wait(300))).toHaveLength(1);
  });
});

describe('a fetch', () => {
  const answerTo = (lone: LoneSite, executed: number) =>
    only('chosen', lone.hear(2, { type: 'fetch' }, { executed })).map(({ slot }) => slot);

  test('is answered with at most three windows, or about a megabyte', () => {
    const lone = new LoneSite(1);
    lone.learn(20);
    expect(answerTo(lone, 2)).toEqual(Array.from({ length: 3 * WINDOW }, (_, index) => 3 + index));
    lone.learn(3, Buffer.alloc(600_000));
    expect(answerTo(lone, 20)).toEqual([21, 22]);
  });

  test("is served from the last three windows, and from whatever a peer's snapshot will need", () => {
    const lone = new LoneSite(1);
    lone.learn(20);
    lone.site.paxos.trimLog(5);
    expect([answerTo(lone, 4)[0], answerTo(lone, 5)[0]]).toEqual([undefined, 6]);
    lone.site.paxos.trimLog(Number.POSITIVE_INFINITY);
    expect([answerTo(lone, 7)[0], answerTo(lone, 8)[0]]).toEqual([undefined, 9]);
  });

  test.each([
    ['follows a whole answer, if more is to come', { slot: 1, isLast: true }, 9, 1],
    ['does not follow the middle of an answer', { slot: 1, isLast: false }, 9, 0],
    ['does not follow an answer with a gap', { slot: 2, isLast: true }, 9, 0],
    ['does not follow the answer that brings us level', { slot: 1, isLast: true }, 1, 0],
  ])('%s', (_, fields, executed, fetches) => {
    const sent = new LoneSite(1).hear(
      2,
      { type: 'chosen', value: valueWith('entry'), ...fields },
      { executed },
    );
    expect(only('fetch', sent)).toHaveLength(fetches);
  });
});
