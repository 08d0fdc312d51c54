// The costliest calls against real servers, under a cap on their memory, beside a bystander.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { clientKeys } from '../../src/crypto/real-keys.js';
import { Dialer } from '../../src/net/dialer.js';
import { openTransport } from '../../src/net/tls-transport.js';
import { MAX_KEYS_PER_REQUEST } from '../../src/service/calls.js';
import { clientMessage } from '../../src/service/client-protocol.js';
import { signRequest } from '../../src/service/request.js';
import { readClientSecrets } from '../../src/topology/key-folder.js';
import { get } from '../service/fixture.js';
import { launchCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

const MIB = 1024 * 1024;
const MAX_GROWTH_MIB = 200;
const CONNECTIONS_PER_SERVER = 4;
const READS_PER_CONNECTION = 16;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const peakMib = (pid) => Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

/** Asks for a value over many connections that all listen to every answer. Counts the bytes that come. */
async function floodWithReads({ keysDir, dealt: { cluster } }, key) {
  const secrets = readClientSecrets(keysDir, cluster, 'reader');
  const keys = clientKeys(cluster, secrets);
  const transport = openTransport(keysDir, cluster, secrets.tls);
  const heard = { bytes: 0 };
  const listener = {
    opened() {},
    messages(messages) {
      for (const { length } of messages) heard.bytes += length;
    },
    closed() {},
  };
  const dialers = times(
    4 * CONNECTIONS_PER_SERVER,
    (index) => new Dialer(transport, index % 4, 'client', listener),
  );
  onTestFinished(() => {
    for (const dialer of dialers) dialer.close();
    transport.close();
  });
  await until('every connection is open', () => dialers.every(({ isOpen }) => isOpen));
  const nonce = 'one for all';
  let number = 0;
  const read = () => ({
    type: 'local',
    client: keys.client,
    nonce,
    number: number++,
    after: 0,
    calls: [get(key)],
  });
  for (const dialer of dialers) {
    const reads = times(READS_PER_CONNECTION, () => ({ type: 'submit', signed: signRequest(keys, read()) }));
    dialer.send(
      [{ type: 'listen', nonce, session: 0 }, ...reads].map((message) => encode(clientMessage, message)),
    );
  }
  return heard;
}

test.runIf(process.platform === 'linux')(
  'greedy keys add little to any server, and a bystander is served',
  async () => {
    const clients = [
      { name: 'greedy', access: 'read-write' },
      { name: 'bystander', access: 'read-write' },
      { name: 'reader', access: 'read-only' },
    ];
    const cluster = await launchCluster({ clients });
    onTestFinished(() => cluster.stop());
    const [greedy, bystander] = await Promise.all(
      ['greedy', 'bystander'].map((client) => cluster.connect({ client })),
    );
    // Enough to pass a checkpoint, and the journal, so that the first has to be read from the database.
    const { revision } = await greedy.put('large', Buffer.alloc(MIB - 16, 1));
    for (let round = 0; round < 12; round++) await greedy.put(`filler ${round}`, Buffer.alloc(MIB - 16));
    const peaks = () => cluster.launcher.names.map((name) => peakMib(cluster.launcher.pid(name)));
    const before = peaks();

    const heard = await floodWithReads(cluster, 'large');
    const expects = times(MAX_KEYS_PER_REQUEST, () => ({ key: 'large', revision }));
    const costly = Promise.all([
      ...times(4, async () => (await greedy.txn({ expect: expects })).succeeded),
      ...times(1024, () => greedy.add('large', 1).catch(({ code }) => code === 'NOT_A_NUMBER')),
      ...times(16, async () => (await greedy.get('large')).revision === revision),
    ]);
    for (let total = 1; total <= 20; total++) expect(await bystander.add('count', 1)).toBe(total);
    expect(await costly).not.toContain(false);
    await until('every read has been ordered', async () => {
      const sightings = await cluster.control.survey();
      return sightings.every(({ report }) => report?.queues.clientRequests === 0);
    });
    await cluster.settled();
    expect(heard.bytes).toBeGreaterThan(4 * MIB);
    for (const [index, peak] of peaks().entries()) expect(peak - before[index]).toBeLessThan(MAX_GROWTH_MIB);
  },
);
