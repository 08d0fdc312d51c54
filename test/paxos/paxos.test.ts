import { describe, expect, test } from 'vitest';
import { Random } from '../../src/lab/random.js';
import { Group } from './group.js';

/** A group whose first leader, site 0, has finished its prepare phase. */
function started(size: number, windowSlots?: number): Group {
  return new Group(size, windowSlots).run(100);
}

function untilExecuted(group: Group, sites: number[], entry: string): void {
  group.runUntil(() => sites.every((site) => group.site(site).log.includes(entry)));
}

const views = (group: Group) => group.sites.map(({ state }) => state.view);

describe('Paxos', () => {
  test('keeps a chosen value whose leader dies before anyone learns it', () => {
    const group = started(5);
    group.submit(0, 'chosen');
    group.deliver(group.take(({ type, to }) => type === 'propose' && to >= 3));
    expect(new Set(group.take(({ type }) => type === 'accept').map(({ from }) => from)).size).toBe(2);
    group.take();
    group.site(0).isDown = true;
    expect(group.sites.flatMap(({ log }) => log)).toEqual([]);

    group.submit(1, 'later');
    untilExecuted(group, [1, 2, 3, 4], 'later');
    expect(group.site(1).log).toEqual(['chosen', 'later']);
  });

  test('fills a hole below a recovered slot, though no client speaks', () => {
    const group = started(3);
    group.submit(0, 'lost');
    group.take();
    group.submit(0, 'kept');
    group.deliver(group.take(({ to }) => to === 2));
    group.take();
    group.site(0).isDown = true;

    untilExecuted(group, [1, 2], 'kept');
    expect(group.site(1).log).toEqual(['kept']);
    group.site(0).restart();
    untilExecuted(group, [0, 1, 2], 'lost');
    expect([...new Set(group.site(0).log)]).toEqual(['kept', 'lost']);
  });

  test('counts no stale promise or accept when a site leads again', () => {
    const group = started(3);
    group.submit(0, 'first');
    group.deliver(group.take());
    group.take();
    const stale = group.sent.filter(({ type }) => type === 'promise' || type === 'accept');
    expect(new Set(stale.map(({ type }) => type)).size).toBe(2);

    // Site 0 learns nothing, and no leader gets a promise, until its turn comes round again.
    const restorePromises = group.lose(({ type }) => type === 'promise');
    group.lose(({ type }) => type === 'accept' || type === 'chosen' || type === 'propose');
    group.submit(1, 'second');
    group.runUntil(() => group.site(0).state.view === 3);
    const { state } = group.site(0);
    group.deliver(stale);
    expect(state.leadership?.promises.size).toBe(0);
    expect(state.slots.get(1)?.voters.size).toBe(0);
    expect(group.site(0).log).toEqual([]);

    restorePromises();
    group.heal();
    untilExecuted(group, [0, 1, 2], 'second');
    expect([...new Set(group.site(0).log)]).toEqual(['first', 'second']);
  });

  test('lets a site behind the trimmed log lead only once it has caught up', () => {
    const group = started(3);
    const entries = Array.from({ length: 30 }, (_, index) => `entry ${index}`);
    group.isolate(1);
    for (const entry of entries) {
      group.submit(0, entry);
      group.drain();
    }
    expect(group.site(2).state.logStart).toBeGreaterThan(0);
    group.site(0).isDown = true;
    group.heal();
    // Without a snapshot, site 1 takes office knowing nothing.
    const allowSnapshots = group.lose(({ type }) => type === 'chosen');
    group.submit(2, 'last');
    group.runUntil(() => group.site(1).state.leadership?.promises.size === 1);
    group.run(500);
    expect(group.site(1).state.frontier.slot).toBe(0);
    expect(group.sent.filter(({ type, from }) => type === 'propose' && from === 1)).toEqual([]);

    allowSnapshots();
    untilExecuted(group, [1, 2], 'last');
    expect(group.snapshots).toBe(1);
    expect(group.site(2).paxos.leader).toBe(1);
    expect(group.site(1).log).toEqual([...entries, 'last']);
  });

  test('counts an accept that overtakes its proposal', () => {
    const group = started(5);
    group.submit(0, 'entry');
    const late = group.take(({ to }) => to === 4);
    group.deliver(group.take(({ to }) => to === 1));
    group.deliver(group.take(({ type, to }) => type === 'accept' && to === 4));
    expect(group.site(4).log).toEqual([]);
    group.deliver(late);
    expect(group.site(4).log).toEqual(['entry']);
  });

  test('keeps the leader when one site times out alone, and serves that site again', () => {
    const group = started(3);
    group.isolate(2);
    group.submit(2, 'entry');
    group.run(20_000);
    expect(group.notices).toMatchObject([{ type: 'suspected', site: 2 }]);
    group.heal();
    untilExecuted(group, [0, 1, 2], 'entry');
    expect(views(group)).toEqual([0, 0, 0]);
  });

  test('lets a restarted site join the current view without an election', () => {
    const group = started(3);
    group.site(0).isDown = true;
    group.submit(2, 'while away');
    untilExecuted(group, [1, 2], 'while away');
    group.site(0).restart();
    group.submit(0, 'back');
    untilExecuted(group, [0, 1, 2], 'back');
    expect(group.site(0).log).toEqual(['while away', 'back']);
    expect(views(group)).toEqual([1, 1, 1]);
  });

  test('holds no election while idle, even if the leader is gone', () => {
    const group = started(3);
    group.submit(1, 'entry');
    untilExecuted(group, [0, 1, 2], 'entry');
    group.site(0).isDown = true;
    group.sent.length = 0;
    group.run(60_000);
    expect(group.notices).toEqual([]);
    expect(new Set(group.sent.map(({ type }) => type))).toEqual(new Set(['status']));
  });

  test('is nearly silent while all are level, and soon tells a site that missed the last slot', () => {
    const group = new Group(3);
    group.submit(0, 'first');
    group.run(10_000);
    const sentBefore = group.sent.length;
    group.run(20_000);
    expect(group.sent.length).toBe(sentBefore);

    const heal = group.isolate(2);
    group.submit(0, 'missed');
    group.run(5000);
    heal();
    group.runUntil(() => group.site(2).log.includes('missed'), 6000);
  });

  test('replaces a dead leader in one timeout, though only one site has work', () => {
    const group = new Group(3).run(500);
    group.site(0).isDown = true;
    group.submit(1, 'waiting');
    group.run(900);
    expect(group.site(1).state.view).toBe(0);
    group.runUntil(() => group.site(1).log.includes('waiting'), 200);
  });

  test('forgets an accusation once the leader has served again', () => {
    const group = new Group(3).run(500);
    const body = { type: 'status', logStart: 0, asks: false, doubts: false, suspects: true };
    group.deliver([{ from: 2, to: 1, message: { view: 0, executed: 0, body } }]);
    group.submit(1, 'served');
    group.runUntil(() => group.site(1).log.includes('served'));
    group.site(0).isDown = true;
    group.submit(1, 'paused');
    group.run(700);
    expect(group.site(1).state.view).toBe(0);
  });

  test('commits nothing in a minority, though it holds the leader', () => {
    const group = started(5);
    group.isolate(0, 1);
    group.submit(1, 'minority');
    group.submit(3, 'majority');
    group.run(30_000);
    expect(group.sites.map(({ log }) => log.join())).toEqual(['', '', 'majority', 'majority', 'majority']);
    group.heal();
    untilExecuted(group, [0, 1, 2, 3, 4], 'minority');
  });

  test('gives a wiped site no vote until its rejoin is ordered', () => {
    const group = started(3);
    group.site(1).isDown = true;
    group.site(2).wipe();
    group.submit(0, 'entry');
    group.run(20_000);
    expect(group.site(0).log).toEqual([]);
    group.site(1).restart();
    group.runUntil(() => group.site(2).state.isMember);
    group.site(1).isDown = true;
    group.submit(2, 'after');
    untilExecuted(group, [0, 2], 'after');
  });

  test.each([3, 4, 5])('agrees and recovers under random schedules, with %i sites', (size) => {
    const seeds = 12;
    for (let seed = 1; seed <= seeds; seed++) {
      expect(() => runRandomSchedule(size, seed), `seed ${seed}`).not.toThrow();
    }
  });
});

/** The group itself throws if two sites execute different things. */
function runRandomSchedule(size: number, seed: number): void {
  const random = new Random(`${size} ${seed}`);
  const group = new Group(size, 2);
  const owed = group.sites.map((): string[] => []);
  for (let step = 0; step < 1500; step++) {
    const site = random.pick(group.sites);
    const roll = random.fraction();
    if (roll < 0.06) {
      group.submit(site.index, `e${step}`);
      owed[site.index]?.push(`e${step}`);
    } else if (roll < 0.12) group.tick(random.integer(1, 700));
    else if (roll < 0.125) group.isolate(site.index);
    else if (roll < 0.13) group.lose(({ to }) => to === site.index);
    else if (roll < 0.14) group.heal();
    else if (roll < 0.15) site.restart();
    else if (roll < 0.154 && group.sites.every(({ state }) => state.isMember)) {
      site.wipe();
      owed[site.index] = [];
    } else if (roll < 0.2 && group.sent.length > 0) group.deliver([random.pick(group.sent)]);
    else {
      for (let count = random.integer(1, size); count > 0 && group.inFlight.length > 0; count--) {
        const packets = group.inFlight.splice(random.integer(0, group.inFlight.length - 1), 1);
        if (!random.chance(0.15)) group.deliver(packets);
      }
    }
  }
  group.heal();
  const entries = owed.flat();
  group.runUntil(() =>
    group.sites.every(({ log, state }) => state.isMember && entries.every((entry) => log.includes(entry))),
  );
}
