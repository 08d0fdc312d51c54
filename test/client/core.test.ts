import { describe, expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { answer } from '../../src/service/client-protocol.js';
import { MAX_LOG_REVISIONS } from '../../src/service/event-log.js';
import { request } from '../../src/service/request.js';
import { MAX_SESSIONS_PER_KEY } from '../../src/service/sessions.js';
import { add, call, get, put } from '../service/fixture.js';
import { StandIn } from './stand-in.js';

const NEVER = Number.POSITIVE_INFINITY;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const forged = encode(answer, { type: 'results', position: 9, results: [{ type: 'total', total: '666' }] });
const lie = (message) =>
  message.type === 'replies'
    ? { ...message, replies: message.replies.map((reply) => ({ ...reply, answer: forged })) }
    : message;

/** Sorted latencies of calls made one after another. */
function latencies(cluster, client, count) {
  const all = times(count, () => {
    const start = cluster.now;
    return Math.round(client.call(add('n', 1)).at - start);
  });
  return all.sort((left, right) => left - right);
}

/** Warms a client up, and returns the server that it then sends to. */
function favourite(cluster, client) {
  latencies(cluster, client, 20);
  const before = cluster.servers.map(({ taken }) => taken);
  client.call(add('n', 1));
  return cluster.servers.find(({ taken, index }) => taken > before[index]);
}

function crowdOut(cluster) {
  const { service } = cluster.servers[0].machine;
  for (let number = 0; number < MAX_SESSIONS_PER_KEY; number++) {
    cluster.order(
      0,
      encode(request, { type: 'open', client: 0, nonce: 'other', number, seen: service.executed }),
    );
  }
}

describe('calls', () => {
  test('calls made together share a request, and a quiet cluster sees no retry', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    const totals = client.all(times(500, () => add('n', 1))).map(({ result }) => Number(result.total));
    expect(totals).toEqual(times(500, (index) => index + 1));
    latencies(cluster, client, 100);
    expect(cluster.ordered).toBe(102);
  });

  test('a steady stream of calls shares requests, at little cost in latency', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    latencies(cluster, client, 1);
    const made = times(1000, () => {
      cluster.run(1);
      return { id: client.submit([add('n', 1)])[0], at: cluster.now };
    });
    cluster.run(200);
    expect(Math.max(...made.map(({ id, at }) => client.completions.get(id).at - at))).toBeLessThan(
      1.15 * 102,
    );
    expect(cluster.ordered).toBeLessThan(100);
  });

  test('more requests than the window holds, and deferred reads, all complete', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    client.call(put('big', Buffer.alloc(600_000)));
    cluster.orderingMs = 1500;
    for (let count = 0; count < 300; count++) {
      client.submit([add('n', 1)]);
      cluster.run(13);
    }
    const reads = client.all([get('big'), get('big'), get('big'), get('n')]);
    expect(reads.map(({ result }) => result.entry.value.length)).toEqual([600_000, 600_000, 600_000, 3]);
    expect(String(reads[3].result.entry.value)).toBe('300');
  });

  test('clients spread over the servers of their site', () => {
    const cluster = new StandIn();
    for (let count = 0; count < 40; count++) cluster.connect().call(get('a'));
    expect(Math.min(...cluster.servers.map(({ taken }) => taken))).toBeGreaterThan(8);
  });

  test('a call times out, and the client carries on when the cluster returns', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    client.call(add('n', 1));
    cluster.cut.add(0);
    const start = cluster.now;
    expect(client.call(add('n', 1))).toMatchObject({ error: { code: 'TIMEOUT' }, at: start + 10_000 });
    cluster.cut.clear();
    expect(client.call(add('n', 1)).result.total).toBe('2');
  });

  test('an opening that outlasts its call still gives the next call a session', () => {
    const cluster = new StandIn();
    const client = cluster.connect({ timeoutMs: 150 });
    cluster.orderingMs = 200;
    expect(client.call(get('a')).error.code).toBe('TIMEOUT');
    cluster.run(1000);
    cluster.orderingMs = 100;
    expect(client.call(put('a', '')).revision).toBe(2);
  });

  test('an idle client whose session is evicted carries on, even if it was disconnected meanwhile', () => {
    const cluster = new StandIn();
    const [listening, away] = [cluster.connect(), cluster.connect()];
    for (const client of [listening, away]) client.call(add('n', 1));
    for (const { clientManager } of cluster.servers) clientManager.closed(1);
    crowdOut(cluster);
    cluster.run(1000);
    for (const { index, clientManager } of cluster.servers) {
      clientManager.opened(1, 0);
      away.core.connected(index);
    }
    away.turn();
    cluster.run(10);
    expect([listening, away].map((client) => client.call(add('n', 1)).result.total)).toEqual(['3', '4']);
  });

  test('a write in flight at eviction is reported as unknown and never sent again; a read is', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    client.call(add('n', 1));
    crowdOut(cluster);
    const [write, read] = client.all([add('n', 1), get('n')]);
    expect(write.error).toMatchObject({ code: 'TIMEOUT', message: expect.stringMatching(/session/) });
    expect(String(read.result.entry.value)).toBe('1');
  });

  test('nothing overtakes a mark, so a new watch misses no later write', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    const server = favourite(cluster, client);
    server.holdMs = 15;
    const [mark] = client.submit([call({ type: 'mark' })]);
    cluster.run(2);
    server.holdMs = 0;
    expect(client.call(put('a', '')).revision).toBe(client.completions.get(mark).revision + 1);
  });
});

describe('faulty servers', () => {
  test('fault 12: a server that swallows requests costs one retry, and is then avoided', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    favourite(cluster, client).holdMs = NEVER;
    const seen = latencies(cluster, client, 200);
    expect(seen.at(-1)).toBeLessThan(3 * 102);
    expect(seen.at(-2)).toBe(102);
    expect(client.call(add('n', 0)).result.total).toBe('221');
  });

  test('it is left even if the cluster was slow when it began to swallow them', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    latencies(cluster, client, 60);
    favourite(cluster, client).holdMs = NEVER;
    cluster.orderingMs = 10;
    expect(latencies(cluster, client, 30).at(-4)).toBe(12);
  });

  test('a server that delays, however gradually, is left', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    const server = favourite(cluster, client);
    const seen = times(300, () => {
      server.holdMs += 1;
      return latencies(cluster, client, 1)[0];
    });
    expect(Math.max(...seen)).toBeLessThan(1.5 * 102);
    expect(seen.at(-1)).toBe(102);
  });

  test('a closed connection, or a claim to be busy, is acted on at once', () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    const dying = favourite(cluster, client);
    dying.holdMs = NEVER;
    cluster.after(10, () => cluster.setUp(dying.index, false));
    expect(latencies(cluster, client, 1)).toEqual([112]);
    const busy = favourite(cluster, client);
    busy.clientManager.ordered.hasRoom = () => false;
    expect(latencies(cluster, client, 2)).toEqual([102, 104]);
  });

  test("one server's lie is never believed, however often it is told", () => {
    const cluster = new StandIn();
    const client = cluster.connect();
    const liar = favourite(cluster, client);
    for (const server of cluster.servers) server.lagMs = server === liar ? 0 : 10;
    liar.rewrite = (message) => ({ type: 'replies', replies: times(3, () => lie(message).replies[0]) });
    client.receive(liar.index, { type: 'evicted', session: 1 });
    expect(client.call(add('n', 1)).result.total).toBe('22');
    expect(favourite(cluster, client)).not.toBe(liar);
  });

  test('retries add little to an overloaded cluster', () => {
    const cluster = new StandIn();
    const clients = times(50, () => cluster.connect());
    for (const client of clients) latencies(cluster, client, 10);
    cluster.serviceMs = 20;
    cluster.ordered = 0;
    for (let round = 0; round < 30; round++) {
      const ids = clients.map((client) => client.submit([add('m', 1)])[0]);
      cluster.runUntil(() => clients.every((client, index) => client.completions.has(ids[index])));
    }
    expect(cluster.ordered).toBeLessThan(1500 * 1.25);
    expect(clients[0].call(add('m', 0)).result.total).toBe('1500');
  });
});

describe('sites', () => {
  test('a client moves on at once from a dead site, and returns with it', () => {
    const cluster = new StandIn(3);
    const client = cluster.connect();
    favourite(cluster, client);
    expect(client.core.reach.sites).toEqual([0]);
    for (let server = 0; server < 4; server++) cluster.setUp(server, false);
    expect(latencies(cluster, client, 1)).toEqual([102]);
    for (let server = 0; server < 4; server++) cluster.setUp(server, true);
    expect(favourite(cluster, client).site).toBe(0);
    expect(client.core.reach.sites).toEqual([0]);
  });

  test('a client leaves a site that is cut off; its local reads wait until that site has its writes', () => {
    const cluster = new StandIn(3);
    const client = cluster.connect();
    client.call(put('a', 'old'));
    cluster.cut.add(0);
    expect(String(cluster.connect().call(get('a'), true).result.entry.value)).toBe('old');
    expect(client.call(put('a', 'new')).result.type).toBe('done');
    expect(latencies(cluster, client, 20).at(-1)).toBe(102);
    const [read] = client.submit([get('a')], true);
    cluster.run(3000);
    expect(client.completions.has(read)).toBe(false);
    cluster.cut.clear();
    cluster.catchUp();
    cluster.run(20_000);
    expect(String(client.completions.get(read).result.entry.value)).toBe('new');
    expect(favourite(cluster, client).site).toBe(0);
  });

  test('under wide-area Prime a whole lying site is believed only by a client that trusts it', () => {
    const cluster = new StandIn(4, 'prime');
    const [wary, trusting] = [cluster.connect(), cluster.connect({ trustOwnSite: true })];
    for (const client of [wary, trusting]) client.call(add('n', 1));
    for (const server of cluster.servers) {
      if (server.site === 0) server.rewrite = lie;
      else server.lagMs = 10;
    }
    expect([wary, trusting].map((client) => client.call(add('n', 1)).result.total)).toEqual(['3', '666']);
  });
});

describe('watch', () => {
  const forgeries = {
    'hides changes': (page) => ({ ...page, revisions: [], through: 2 ** 40 }),
    'skips the first': (page) => ({ ...page, revisions: page.revisions.slice(1) }),
    'changes values': (page) => ({
      ...page,
      revisions: page.revisions.map(({ revision }) => ({
        revision,
        changes: [{ key: 'k', value: Buffer.of(6) }],
      })),
    }),
    'says all is trimmed': ({ watch }) => ({ type: 'trimmed', watch, oldest: 2 ** 40 }),
  };

  test.each(Object.entries(forgeries))('no gap or repeat across reconnects while a server %s', (_, forge) => {
    const cluster = new StandIn();
    const [writer, watcher] = [cluster.connect(), cluster.connect()];
    for (const server of cluster.servers) server.lagMs = server.index * 90;
    cluster.servers[0].rewrite = (message) => (message.type === 'page' ? forge(message) : message);
    watcher.watch('k', 1);
    const written = times(30, (index) => {
      if (index % 5 === 0) for (const up of [false, true]) cluster.setUp(1 + (index % 3), up);
      const [, { revision }] = writer.all([put('other', ''), put('k', `${index}`)]);
      return { revision, changes: [{ key: 'k', value: Buffer.from(`${index}`) }] };
    });
    cluster.run(500);
    expect(watcher.revisions).toEqual(written);
  });

  test('under wide-area Prime one site cannot vouch for an event', () => {
    const cluster = new StandIn(4, 'prime');
    const client = cluster.connect();
    for (const server of cluster.servers) {
      if (server.site > 0) server.lagMs = 10;
      else
        server.rewrite = (message) =>
          message.type === 'page' ? forgeries['changes values'](message) : message;
    }
    client.watch('k', 1);
    client.call(put('k', 'true'));
    cluster.run(100);
    expect(client.revisions.map(({ changes }) => String(changes[0].value))).toEqual(['true']);
  });

  test('fault 19: a burst reaches one watcher, a quiet prefix outlives trimming, a stalled watcher is told', () => {
    const cluster = new StandIn();
    const [writer, eager, quiet, stalled] = times(4, () => cluster.connect());
    eager.watch('k', 1);
    quiet.watch('rare', 1);
    const id = stalled.watch('k', 1);
    stalled.core.pauseWatch(id, true);
    const count = MAX_LOG_REVISIONS + 5000;
    for (let sent = 0; sent < count; sent += 5000) writer.all(times(5000, () => put('k', '')));
    for (let server = 0; server < 4; server++) for (const up of [false, true]) cluster.setUp(server, up);
    const { revision } = writer.call(put('rare', ''));
    stalled.core.pauseWatch(id, false);
    stalled.turn();
    cluster.run(100);
    expect(eager.revisions.map((each) => each.revision)).toEqual(times(count, (index) => index + 2));
    expect(quiet.revisions).toMatchObject([{ revision }]);
    expect(stalled.updates.at(-1).error).toMatchObject({
      code: 'TRIMMED',
      message: expect.stringMatching(/is gone/),
    });
  });
});
