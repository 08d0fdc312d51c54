// A cluster whose data is removed, or restored from a copy, under clients that go on running.
import { describe, expect, test } from 'vitest';
import { answerOf, get, Machine, put, WRITER } from '../service/fixture.js';
import { StandIn } from './stand-in.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const valueAt = (client, key, local = false) => client.call(get(key), local).result.entry?.value.toString();
const lastError = (client) => client.updates.at(-1).error;
const ANOTHER_HISTORY = { code: 'TRIMMED', message: expect.stringMatching(/removed or restored/) };

describe('a session', () => {
  test("of a lost history is not another client's, whatever the client does", () => {
    const stale = new Machine().upgraded().open();
    const machine = new Machine().upgraded();
    machine.nonces = 1;
    const fresh = machine.open();
    fresh.run(put('b', '1'));
    stale.batch();
    const outcome = machine.execute(stale.batch(put('a', '1')));
    expect(outcome).toMatchObject({ reply: undefined, evicted: [stale.session] });
    expect(fresh.run(put('b', '2'), get('b'), get('a')).map(({ entry }) => entry?.value.toString())).toEqual([
      undefined,
      '2',
      undefined,
    ]);
  });

  test("that opened under the first rules goes on under the second, and its number is no stranger's", () => {
    const machine = new Machine();
    const { batch, run, session, opening } = machine.open();
    const write = batch(put('a', '1'));
    const first = answerOf(machine.execute(write));
    machine.upgraded().restart();
    expect(answerOf(machine.execute(write))).toEqual(first);
    expect(run(get('a'))[0].entry.version).toBe(1);
    const name = { client: WRITER, session };
    expect([opening.nonce, 'stranger'].map((nonce) => machine.service.isEvicted(name, nonce))).toEqual([
      false,
      true,
    ]);
    const wiped = new Machine().upgraded();
    expect(wiped.execute(write).evicted).toEqual([session]);
  });

  test('is not reported gone by a server that has yet to open it', () => {
    const { session, opening } = new Machine().upgraded().open();
    expect(new Machine().upgraded().service.isEvicted({ client: WRITER, session }, opening.nonce)).toBe(
      false,
    );
  });
});

describe('a client', () => {
  test('is told that its session went with the data, and then carries on beside a new client', () => {
    const cluster = new StandIn();
    const old = cluster.connect();
    old.call(put('a', 'before'));
    cluster.restore(0);
    cluster.start();
    const fresh = cluster.connect();
    fresh.call(put('b', '1'));
    expect(old.call(put('a', 'lost')).error.message).toMatch(/removed or restored/);
    fresh.call(put('b', '2'));
    old.call(put('a', 'after'));
    expect([valueAt(old, 'b'), valueAt(fresh, 'a')]).toEqual(['2', 'after']);
  });

  test.each(['removed', 'restored'])('reads locally again once the data is %s', (fate) => {
    const cluster = new StandIn();
    const client = cluster.connect();
    client.call(put('a', 'early'));
    const copy = cluster.logLength;
    client.all(times(50, () => put('a', 'late')));
    cluster.restore(fate === 'removed' ? 0 : copy);
    cluster.start();
    expect(valueAt(client, 'a', true)).toBe(fate === 'removed' ? undefined : 'early');
  });
});

describe('a watch', () => {
  /** The watcher has a session from before the copy, and has seen one change since. */
  function watching() {
    const cluster = new StandIn();
    const [watcher, writer] = [cluster.connect(), cluster.connect()];
    for (const client of [watcher, writer]) client.call(put('other', ''));
    const copy = cluster.logLength;
    watcher.watch('k', 1);
    writer.all([...times(20, () => put('other', '')), put('k', 'lost')]);
    cluster.run(100);
    expect(watcher.revisions).toHaveLength(1);
    return { cluster, watcher, writer, copy };
  }

  function overtake(cluster, watcher, writer) {
    watcher.isAway = true;
    cluster.start();
    writer.all([put('k', 'unseen'), ...times(50, () => put('other', '')), put('k', 'later')]);
    watcher.isAway = false;
    watcher.turn();
    cluster.run(1000);
  }

  test('ends if the cluster has gone back', () => {
    const { cluster, watcher, copy } = watching();
    cluster.restore(copy);
    cluster.start();
    cluster.run(1000);
    expect(lastError(watcher)).toMatchObject(ANOTHER_HISTORY);
  });

  test('ends, and skips nothing, if another history has overtaken it', () => {
    const { cluster, watcher, writer, copy } = watching();
    cluster.restore(copy);
    overtake(cluster, watcher, writer);
    expect(lastError(watcher)).toMatchObject(ANOTHER_HISTORY);
    expect(watcher.revisions).toHaveLength(1);
  });

  test('that has seen nothing ends if the data is removed and overtaken', () => {
    const cluster = new StandIn();
    const watcher = cluster.connect();
    watcher.watch('k', watcher.all(times(20, () => put('other', ''))).at(-1).revision + 1);
    cluster.run(100);
    cluster.restore(0);
    overtake(cluster, watcher, cluster.connect());
    expect(lastError(watcher)).toMatchObject(ANOTHER_HISTORY);
  });

  test('goes on, with no gap or repeat, if the cluster has only restarted', () => {
    const { cluster, watcher, writer } = watching();
    cluster.restore(cluster.logLength);
    overtake(cluster, watcher, writer);
    expect(watcher.revisions.map(({ changes }) => String(changes[0].value))).toEqual([
      'lost',
      'unseen',
      'later',
    ]);
    expect(lastError(watcher)).toBeUndefined();
  });
});
