// Faults and hostile callers at four real servers. The scenarios share one cluster, and each leaves it whole.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { packFrames } from '../../src/net/frame.js';
import { CLIENT, NEVER, OPERATOR, overTls, record, server } from '../net/networks.js';
import { launchCluster, prepareCluster, redoubt } from '../support/cluster.js';
import { startCounters } from '../support/counters.js';
import { scratchFolder, until } from '../support/scratch.js';

const hasPrlimit = spawnSync('prlimit', ['--version']).status === 0;
let cluster;
let launcher;

beforeAll(async () => {
  const env = { NODE_OPTIONS: `--import ${new URL('shifted-clock.js', import.meta.url)}` };
  // A generous allowance, so that a busy machine deposes no leader while a test counts views.
  cluster = await launchCluster({ monitoring: { slack: '2s', stall: '4s' } }, { metrics: true, env });
  launcher = cluster.launcher;
});
beforeEach(async () => {
  await launcher.start(...launcher.names);
  await cluster.settled();
});
afterAll(() => cluster?.stop());

const http = (index, path) =>
  fetch(`http://127.0.0.1:${cluster.dealt.topology.servers[index].metricsPort}${path}`);
const folderOf = (id) => join(cluster.dealt.dataDir, id);

test('servers start in any order, and a write that was waiting commits once there are enough', async () => {
  const late = await prepareCluster();
  onTestFinished(() => late.stop());
  const write = (await late.connect()).put('colour', 'green');
  for (const id of ['east-4', 'east-2', 'east-3', 'east-1']) await late.launcher.start(id);
  expect((await write).revision).toBeGreaterThan(0);
  await late.settled();
  // Without --metrics, only the TLS port is open.
  await expect(
    fetch(`http://127.0.0.1:${late.dealt.topology.servers[0].metricsPort}/healthz`),
  ).rejects.toThrow();
});

test('health and metrics tell of requests, links and the leader', async () => {
  await (await cluster.connect()).put('colour', 'green');
  const paths = ['/healthz', '/readyz', '/metrics', '/other'];
  expect(await Promise.all(paths.map(async (path) => (await http(0, path)).status))).toEqual([
    200, 200, 200, 404,
  ]);
  const text = await until('a request has been timed', async () => {
    const pages = await Promise.all(
      [0, 1, 2, 3].map(async (index) => (await http(index, '/metrics')).text()),
    );
    return pages.find((page) => /^redoubt_request_duration_seconds_count [1-9]/m.test(page));
  });
  expect(text).toMatch(/^redoubt_executed_total [1-9]/m);
  expect(text).toMatch(/^redoubt_link_sent_bytes_total\{peer="east-\d",lane="timely"\} [1-9]/m);
  for (const name of ['view', 'turnaround_seconds', 'excluded_peers', 'queue_depth']) {
    expect(text).toMatch(new RegExp(`^redoubt_${name}[ {]`, 'm'));
  }
});

test('the wall clock jumps an hour either way, and nothing changes', async () => {
  const counters = await startCounters(cluster);
  const views = async () => (await cluster.settled()).servers.map(({ view }) => view);
  const viewsBefore = (await cluster.status()).servers.map(({ view }) => view);
  for (const shift of ['by 3600000', 'by -3600000']) {
    for (const name of launcher.names) launcher.signal(name, 'SIGUSR2');
    await until('every clock has jumped', () =>
      launcher.names.every((name) => cluster.log(name).includes(shift)),
    );
    await counters.advance(10);
  }
  await counters.finish();
  expect(await views()).toEqual(viewsBefore);
});

test.runIf(hasPrlimit)(
  'a server whose disk is full says so, stays silent, and rejoins when space returns',
  async () => {
    const limitFiles = (bytes) =>
      spawnSync('prlimit', [`--pid=${launcher.pid('east-3')}`, `--fsize=${bytes}:`]);
    const sentBytes = async () =>
      (await (await http(2, '/metrics')).text()).match(/^redoubt_link_sent_bytes_total.*/gm);
    const counters = await startCounters(cluster);
    limitFiles(1);
    await until('it says so', () => cluster.log('east-3').includes('Cannot write to the disk'));
    expect((await http(2, '/readyz')).status).toBe(503);
    expect((await cluster.status()).servers[2]).toMatchObject({
      up: false,
      problem: expect.stringMatching(/disk/),
    });
    const sentBefore = await sentBytes();
    await counters.advance(10);
    expect(await sentBytes()).toEqual(sentBefore);
    limitFiles('unlimited');
    await counters.finish();
  },
);

test("a second process on a server's folder is refused, and kill -9 leaves no stale lock", async () => {
  const { status, stderr } = await cluster.run('server', 'east-4', '--data', cluster.dealt.dataDir);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/east-4 is in use by another process/)]);
  await launcher.restart('east-4');
  await cluster.settled();
});

test("damaged data and another server's are refused by name", async () => {
  await launcher.kill('east-4');
  const own = `${folderOf('east-4')}.own`;
  renameSync(folderOf('east-4'), own);
  cpSync(folderOf('east-3'), folderOf('east-4'), { recursive: true });
  await expect(launcher.start('east-4')).rejects.toThrow(/belongs to server "east-3", not to east-4/);
  cpSync(own, folderOf('east-4'), { recursive: true });
  truncateSync(join(folderOf('east-4'), 'state.mdb'), 5000);
  await expect(launcher.start('east-4')).rejects.toThrow(
    /east-4 is damaged: the database has been cut short/,
  );
  rmSync(folderOf('east-4'), { recursive: true });
  renameSync(own, folderOf('east-4'));
});

test('a peer with another topology is turned away, and both ends name the difference', async () => {
  const keys = scratchFolder();
  cpSync(cluster.keysDir, keys, { recursive: true });
  const description = JSON.parse(readFileSync(join(keys, 'cluster.json'), 'utf8'));
  description.topology.name = 'renamed';
  writeFileSync(join(keys, 'cluster.json'), JSON.stringify(description));
  const { status, stderr } = await redoubt(['status', '--keys', keys]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/name is "renamed" here but "test" there/)]);
  await until('the server logs it', () =>
    /Refused operator.*test.* here but .*renamed/.test(cluster.log('east-1')),
  );
});

test('keys do not work outside their roles, and a server without --lab runs no attack', async () => {
  const transportOf = overTls(cluster.dealt);
  for (const [party, lane] of [
    [CLIENT, 'timely'],
    [OPERATOR, 'bulk'],
    [server(1), 'control'],
    [server(1), 'client'],
  ]) {
    await expect(transportOf(party).dial(0, lane, NEVER)).rejects.toThrow(/may not use/);
  }
  await expect(cluster.control.operate(0, { any: 'thing' })).rejects.toThrow(
    /east-1: .*not started with --lab/,
  );
});

test('junk, slow and half-open connections, and any bytes from a peer or a client, crash nothing', async () => {
  await launcher.kill('east-4');
  const counters = await startCounters(cluster);
  const { address } = cluster.dealt.topology.servers[0];
  const samples = fc.sample(fc.uint8Array({ minLength: 1, maxLength: 200, max: 9, size: 'max' }), {
    seed: 1,
    numRuns: 40,
  });
  const junk = samples.map((bytes) => Buffer.from(bytes));
  const strangers = junk.flatMap((bytes) => [
    connectTcp(address),
    connectTcp(address).end(bytes),
    connectTcp(address, function () {
      this.write(Buffer.from([0x16, 3, 1, 0x3f, 0]));
    }),
    connectTls({ ...address, rejectUnauthorized: false }).end(bytes),
  ]);
  for (const socket of strangers) socket.on('error', () => {});
  onTestFinished(() => strangers.map((socket) => socket.destroy()));

  for (const [party, lane] of [
    [server(3), 'bulk'],
    [CLIENT, 'client'],
    [OPERATOR, 'control'],
  ]) {
    const transport = overTls(cluster.dealt)(party);
    for (const [index, bytes] of [...junk, Buffer.alloc(5 * 1024 * 1024)].entries()) {
      const { channel, closed } = record(await transport.dial(0, lane, NEVER));
      channel.send(index % 4 === 0 ? bytes : packFrames([bytes])[0]);
      // This frame is certainly malformed, so the close shows that the server has dealt with the first.
      channel.send(Buffer.from([9]));
      await until('it is cut off', () => closed.length > 0);
    }
  }
  await counters.advance();
  await counters.finish();
});

test('no secret reaches a log', () => {
  const logs = launcher.names.map((name) => cluster.log(name)).join('\n');
  const files = readdirSync(cluster.keysDir).filter((name) => name.startsWith('server-'));
  const secrets = files.flatMap((name) => {
    const { signingKey, share, tls } = JSON.parse(readFileSync(join(cluster.keysDir, name), 'utf8')).secrets;
    return [signingKey, share, tls.key.split('\n')[1]].map((secret) => secret.slice(0, 60));
  });
  expect(secrets).toHaveLength(12);
  expect(logs).toContain('Listening on');
  expect(secrets.filter((secret) => logs.includes(secret))).toEqual([]);
});
