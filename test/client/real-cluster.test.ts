import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect, verifyReceipt } from '../../src/client/index.js';
import { launchCluster, prepareCluster } from '../support/cluster.js';
import { scratchFolder, until } from '../support/scratch.js';
import { examplesIn, PATIENCE_SECONDS, ROOT, readersFolder } from './doc-examples.js';

const PATIENTLY = ['--timeout', `${PATIENCE_SECONDS}`];
const MIB = 1024 * 1024;
const ODD_TEXT = '\ufeff名\u0000前/🔑 e\u0301\u001b[31m\n';
const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

async function take(events, count) {
  const taken = [];
  for await (const event of events) if (taken.push(event) === count) break;
  return taken;
}

describe('three sites', () => {
  let cluster;
  let client;
  const run = (...args) => cluster.run(...args, ...PATIENTLY);
  beforeAll(async () => {
    const clients = [
      { name: 'display', access: 'read-only' },
      { name: 'dispatcher', access: 'read-write' },
    ];
    cluster = await launchCluster({ sites: 3, clients, app: join(ROOT, 'examples/substation/breakers.js') });
    client = await cluster.connect();
  });
  afterAll(() => cluster?.stop());

  test('the examples in the docs run', async () => {
    const reader = readersFolder(cluster, 'three-sites');
    for (const example of examplesIn('client.md', 'js')) await reader.script(example);
    for (const example of examplesIn('client.md', 'sh')) await reader.shell(example);
    for (const example of examplesIn('../README.md', 'js')) await reader.script(example);
    // The first block is how these tests are started.
    for (const example of examplesIn('../README.md', 'sh').slice(1)) await reader.shell(example);
    for (const example of examplesIn('state-machines.md', 'sh')) await reader.shell(example);
    expect((await client.query(null, { consistency: 'local' })).earth).toMatchObject({
      closed: true,
      movedBy: 'dispatcher',
    });
  });

  test('any text, empty values and binary values come back unchanged', async () => {
    const events = client.watch(ODD_TEXT);
    const values = [Buffer.from(ODD_TEXT), Buffer.alloc(0), ALL_BYTES];
    const written = [];
    for (const [index, value] of values.entries()) {
      const key = ODD_TEXT + index;
      written.push({ key, value, ...(await client.put(key, index === 0 ? ODD_TEXT : value)) });
    }
    const west = await cluster.connect({ site: 'west', client: 'display' });
    expect(await west.list(ODD_TEXT)).toEqual(written);
    expect(await client.list(ODD_TEXT, { consistency: 'local' })).toEqual(written);
    const { revision } = await client.delete(`${ODD_TEXT}1`);
    expect(await take(events, 4)).toEqual([
      ...written.map((entry) => ({ type: 'put', ...entry })),
      { type: 'delete', key: `${ODD_TEXT}1`, value: undefined, revision },
    ]);
    await expect(west.put('a', 'b')).rejects.toMatchObject({ code: 'FORBIDDEN' });
    await expect(west.invoke({ open: 'earth' })).rejects.toMatchObject({ code: 'FORBIDDEN' });
  });

  test('the commands carry exact bytes, and keep control characters off the screen', async () => {
    const file = join(scratchFolder(), 'value');
    writeFileSync(file, ALL_BYTES);
    expect((await run('put', 'cli/\u001b[2J', '--file', file)).status).toBe(0);
    const env = { ...process.env, REDOUBT_KEYS: cluster.keysDir };
    const args = [join(ROOT, 'dist/cli/main.js'), 'get', 'cli/\u001b[2J', '--raw', ...PATIENTLY];
    expect(execFileSync(process.execPath, args, { env })).toEqual(ALL_BYTES);
    expect((await run('list', 'cli/')).stdout).toMatch(/^cli\/\\x1b\[2J\t[ -~]+\n$/);
    const listed = JSON.parse((await run('list', 'cli/', '--json')).stdout);
    expect(listed).toMatchObject({ key: 'cli/\u001b[2J', valueBase64: ALL_BYTES.toString('base64') });
    expect((await run('delete', 'cli/\u001b[2J')).stdout).toMatch(/^deleted/);
    expect(await run('get', 'cli/\u001b[2J')).toMatchObject({ status: 1, stdout: '' });
    expect(await run('put', 'k', 'v', '--receipt', file)).toMatchObject({ status: 2 });
    expect([readFileSync(file), await client.get('k')]).toEqual([ALL_BYTES, undefined]);
    const refused = await run('put', 'k', 'v', '--client', 'display', '--receipt', `${file}.json`);
    expect([refused.status, refused.stderr, existsSync(`${file}.json`)]).toEqual([
      1,
      expect.stringMatching(/read-only/),
      false,
    ]);
  });

  test('a large list is paged, a call at the size limit fits, and a slow reader misses nothing', async () => {
    const events = client.watch('page/');
    const keys = Array.from({ length: 2100 }, (_, index) => `page/${String(index).padStart(4, '0')}`);
    await Promise.all(keys.map((key) => client.put(key, key)));
    await client.put('page/big', Buffer.alloc(MIB - 'page/big'.length, 1));
    await client.put('page/last', '');
    const all = [...keys, 'page/big', 'page/last'];
    expect((await client.list('page/')).map(({ key }) => key)).toEqual(all);
    expect((await take(events, all.length)).map(({ key }) => key).sort()).toEqual(all);
  });

  test('a receipt proves its write, and no altered copy passes', async () => {
    const clusterFile = join(cluster.keysDir, 'cluster.json');
    const options = { receipt: true, idempotencyKey: 'once' };
    const { receipt, revision } = await client.add('count', 5, options);
    expect(verifyReceipt(receipt, clusterFile)).toMatchObject({
      client: 'dispatcher',
      revision,
      operation: { type: 'add', key: 'count', amount: 5 },
      result: { total: 5 },
    });
    const repeated = await (await cluster.connect({ site: 'west' })).add('count', 5, options);
    expect(verifyReceipt(repeated.receipt, clusterFile)).toMatchObject({ revision, result: { total: 5 } });
    const other = (await client.add('count', 1, { receipt: true })).receipt;
    const [seal] = receipt.seals;
    const alterations = [
      ...['revision', 'operation', 'result', 'seals'].map((field) => ({ [field]: other[field] })),
      ...Object.keys(receipt).map((field) => ({ [field]: null })),
      { client: 'display' },
      { seals: [] },
      { seals: [null] },
      { seals: [seal, seal] },
      { seals: [{ ...seal, site: seal.site === 'west' ? 'east' : 'west' }] },
    ];
    for (const alteration of alterations) {
      expect(() => verifyReceipt({ ...receipt, ...alteration }, clusterFile)).toThrow(/receipt is not valid/);
    }
  });

  test('a site that is cut off answers local reads, and a watch outlives the restart of its site', async () => {
    await client.put('cut', 'before');
    await cluster.settled();
    const events = (await cluster.connect()).watch('cut', { fromRevision: 1 });
    expect(String((await events.next()).value.value)).toBe('before');
    const { launcher } = cluster;
    const elsewhere = launcher.names.filter((name) => !name.startsWith('east'));
    const newcomer = await cluster.connect({ site: 'east' });
    for (const name of elsewhere) launcher.signal(name, 'SIGSTOP');
    const stuck = client.put('cut', 'after');
    try {
      expect(String((await newcomer.get('cut', { consistency: 'local' })).value)).toBe('before');
      expect(await run('get', 'cut', '--local')).toMatchObject({ status: 0, stdout: 'before\n' });
    } finally {
      for (const name of elsewhere) launcher.signal(name, 'SIGCONT');
    }
    await stuck;
    await Promise.all(
      launcher.names.filter((name) => name.startsWith('east')).map((name) => launcher.restart(name)),
    );
    await client.put('cut', 'last');
    expect((await take(events, 2)).map(({ value }) => String(value))).toEqual(['after', 'last']);
    await cluster.settled();
  });
});

test("the docs' state machine runs, and a server on which it runs differently stops", async () => {
  const [module, example] = examplesIn('state-machines.md', 'js');
  const app = join(scratchFolder(), 'tickets.js');
  const flaw = "if (seat === 13) store.put('luck', process.argv.includes('east-4'));";
  writeFileSync(app, module.replace('return { seat };', `${flaw} return { seat };`));
  const cluster = await launchCluster({ app });
  onTestFinished(() => cluster.stop());
  await readersFolder(cluster, 'tickets').script(example);
  const client = await cluster.connect();
  await client.invoke({ seat: 13 });
  const { servers } = await until('east-4 has noticed', async () => {
    await client.put('tick', '');
    const status = await cluster.status();
    return status.servers[3].problem === 'diverged' && status;
  });
  expect(servers.map(({ up }) => up)).toEqual([true, true, true, false]);
  expect(await client.query(null)).toBe(2);
});

test('with no server up, wrong calls fail at once and others say why they timed out', async () => {
  const cluster = await prepareCluster();
  onTestFinished(() => cluster.stop());
  const client = await cluster.connect();
  const codes = await Promise.all(
    [
      client.put('k'.repeat(1025), ''),
      client.put('k', Buffer.alloc(MIB)),
      client.txn({ put: ['a', 'b'].map((key) => ({ key, value: Buffer.alloc(MIB / 2) })) }),
      client.put('', ''),
      client.put('\ud800', ''),
      client.put('k', 7),
      client.add('k', 0.5),
      client.get('k', { consistency: 'eventual' }),
      client.txn({ expects: [] }),
      client.txn({ expect: [{ key: 'k' }] }),
      client.invoke(undefined),
      connect({ keys: cluster.keysDir, site: 'mars' }),
      connect({ keys: cluster.keysDir, client: 'stranger' }),
    ].map((call) => call.catch(({ code }) => code)),
  );
  expect(codes).toEqual([...Array(3).fill('TOO_LARGE'), ...Array(10).fill('INVALID')]);
  const hasty = await cluster.connect({ timeoutMs: 50 });
  await until('a timeout names a server', () =>
    hasty
      .put('k', 'v')
      .catch(({ code, message }) => code === 'TIMEOUT' && /Cannot reach east-\d/.test(message)),
  );
  const waiting = [client.get('k').catch(({ code }) => code), client.watch().next()];
  await client.close();
  expect(await Promise.all(waiting)).toEqual(['CLOSED', { done: true, value: undefined }]);
});
