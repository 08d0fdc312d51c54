import { afterAll, beforeAll, expect, test } from 'vitest';
import { MAX_WATCHES_PER_CLIENT } from '../../src/service/client-protocol.js';
import { MAX_LOG_REVISIONS } from '../../src/service/event-log.js';
import { launchCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

let cluster;
let watcher;
let writer;
beforeAll(async () => {
  cluster = await launchCluster({ sites: 1 });
  [watcher, writer] = await Promise.all([cluster.connect(), cluster.connect()]);
});
afterAll(() => cluster?.stop());

test("a watch that is ready misses no other client's write", async () => {
  await writer.put('warm', '');
  for (let round = 0; round < 10; round++) {
    const watch = watcher.watch(`ready/${round}`);
    await watch.ready;
    const { revision } = await writer.put(`ready/${round}`, '');
    expect(watch.revision).toBeLessThan(revision);
    expect((await watch.next()).value).toMatchObject({ revision });
    expect(watch.revision).toBeGreaterThanOrEqual(revision);
    await watch.return();
  }
});

test('a watch that ends before it is ready says so, but only to one who asks', async () => {
  await watcher.watch('unasked').return();
  const watch = watcher.watch('asked');
  await watch.return();
  await expect(watch.ready).rejects.toMatchObject({ code: 'CLOSED' });
});

test('a quiet watch keeps up with the log, and one from a trimmed revision is never ready', async () => {
  const quiet = watcher.watch('quiet');
  await quiet.ready;
  const start = quiet.revision;
  for (let sent = 0; sent <= MAX_LOG_REVISIONS; sent += 1000) {
    await Promise.all(times(1000, () => writer.put('noise', '')));
  }
  await until('the quiet watch has moved on', () => quiet.revision > start + MAX_LOG_REVISIONS / 2);
  await watcher.watch('quiet', { fromRevision: quiet.revision + 1 }).ready;
  const late = watcher.watch('quiet', { fromRevision: start });
  await expect(late.ready).rejects.toMatchObject({ code: 'TRIMMED' });
  await expect(late.next()).rejects.toMatchObject({ code: 'TRIMMED' });
  await quiet.return();
});

test("past an identity's watches, the next is BUSY until one ends", async () => {
  await watcher.close();
  const clients = await Promise.all(times(4, () => cluster.connect()));
  const watches = clients.flatMap((client) => times(MAX_WATCHES_PER_CLIENT, () => client.watch('many')));
  await Promise.all(watches.map(({ ready }) => ready));
  const verdict = async () => {
    const watch = writer.watch('many');
    const code = await watch.ready.catch((error) => error.code);
    await watch.return();
    return code;
  };
  // The two slowest servers may not hold every watch yet.
  await until('a watch is refused', async () => (await verdict()) === 'BUSY');
  await watches[0].return();
  await until('there is room again', async () => (await verdict()) === undefined);
});
