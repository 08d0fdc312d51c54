import { spawn, spawnSync } from 'node:child_process';
import { verify, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import tls from 'node:tls';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { clientKeys, serverKeys } from '../../src/crypto/real-keys.js';
import { topologyDigestOf } from '../../src/topology/facts.js';
import { InputError } from '../../src/topology/input-error.js';
import * as folder from '../../src/topology/key-folder.js';
import { parseTopology } from '../../src/topology/parse.js';
import { commonNameOf, partiesOf, partyOfCommonName } from '../../src/topology/party.js';
import { dealForTest } from '../support/keys.js';

const scratch = fs.mkdtempSync(join(tmpdir(), 'redoubt-dealer-'));
afterAll(() => fs.rmSync(scratch, { recursive: true }));

const SOURCE = 'name: pair\nlink: hub\nsites: [{ name: east, servers: 4 }, { name: west, servers: 4 }]\n';
const parse = (source) => parseTopology(source, join(scratch, 'pair.yaml'));
const topology = parse(SOURCE);
const newFolder = () => fs.mkdtempSync(join(scratch, 'keys-'));
const contentsOf = (dir) =>
  fs.readdirSync(dir).map((name) => [name, fs.readFileSync(join(dir, name), 'utf8')]);

async function dealt(which = topology) {
  const dir = newFolder();
  await dealForTest(which, dir);
  return { dir, cluster: folder.readCluster(dir) };
}

function expectWorkingKeys(dir) {
  const cluster = folder.readCluster(dir);
  const message = Buffer.from('message');
  const keyrings = cluster.topology.servers.map(({ id }) =>
    serverKeys(cluster, folder.readServerSecrets(dir, cluster, id)),
  );
  const shares = new Map([1, 3].map((seat) => [seat, keyrings[seat].signShare(message)]));
  const signature = keyrings[0].combineShares(message, shares);
  expect(verify('sha256', message, cluster.keys.sites[0].publicKey, signature)).toBe(true);
  const client = clientKeys(cluster, folder.readClientSecrets(dir, cluster, 'client'));
  expect(keyrings[0].verifyClient(0, message, client.sign(message))).toBe(true);
}

describe('the dealer', () => {
  it('writes a public cluster.json, and one private file for each party', async () => {
    const { dir, cluster } = await dealt();
    expectWorkingKeys(dir);
    expect(cluster.topology).toEqual({ ...topology, keyBits: 2048 });
    const secretFiles = contentsOf(dir).filter(([name]) => name !== 'cluster.json');
    expect(secretFiles).toHaveLength(8 + 2 + 1 + 1);
    const everything = JSON.stringify(contentsOf(dir));
    expect(everything.match(/BEGIN PRIVATE KEY/g)).toHaveLength(secretFiles.length);
    for (const [name, content] of secretFiles) {
      expect(fs.statSync(join(dir, name)).mode & 0o777).toBe(0o600);
      const { share, signingKey } = JSON.parse(content).secrets;
      for (const secret of [share, signingKey].filter(Boolean))
        expect(everything.split(secret)).toHaveLength(2);
    }
  });

  it('issues certificates for mutual TLS that name the party and do not expire', async () => {
    const [{ dir, cluster }, foreign] = [await dealt(), await dealt()];
    const { ca } = cluster;
    const listener = folder.readDeviceSecrets(dir, cluster, 'west').tls;
    const client = folder.readClientSecrets(dir, cluster, 'client').tls;
    const stranger = folder.readOperatorSecrets(foreign.dir, foreign.cluster).tls;

    async function handshake(serverEnd, clientEnd, servername) {
      const server = tls.createServer({ ...serverEnd, ca, requestCert: true }, (socket) =>
        socket.end(socket.getPeerCertificate().subject.CN),
      );
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const socket = tls.connect({
        ...clientEnd,
        ca,
        servername,
        host: '127.0.0.1',
        port: server.address().port,
      });
      const answer = await socket.toArray().catch(() => []);
      server.close();
      return partyOfCommonName(answer.join(''), topology);
    }
    expect(await handshake(listener, client, 'device-1')).toEqual({ role: 'client', index: 0 });
    expect(await handshake(listener, client, 'device-0')).toBeUndefined();
    expect(await handshake(listener, stranger, 'device-1')).toBeUndefined();
    expect(await handshake(client, listener, 'client-0')).toBeUndefined();
    for (const { validFrom, validTo } of [ca, client.cert].map((pem) => new X509Certificate(pem))) {
      expect([validFrom, validTo]).toEqual(['Jan  1 00:00:00 1950 GMT', 'Dec 31 23:59:59 9999 GMT']);
    }
  });

  it('gives each party one name, and knows no other', () => {
    const parties = partiesOf(topology);
    expect(parties.map((party) => partyOfCommonName(commonNameOf(party), topology))).toEqual(parties);
    for (const name of [
      'server-8',
      'server-01',
      'device-2',
      'client-1',
      'operator-0',
      ['server-0'],
      undefined,
    ]) {
      expect(partyOfCommonName(name, topology)).toBeUndefined();
    }
  });

  it('never overwrites, even where only one old file is left', async () => {
    const { dir } = await dealt();
    for (const inTheWay of ['cluster.json', 'server-east-1.json']) {
      const before = contentsOf(dir);
      await expect(dealForTest(topology, dir)).rejects.toThrow(`${inTheWay} already exists`);
      expect(contentsOf(dir)).toEqual(before);
      fs.rmSync(join(dir, inTheWay));
    }
  });

  it('lets one of two dealers win, whole', async () => {
    const dir = newFolder();
    const results = await Promise.allSettled([dealForTest(topology, dir), dealForTest(topology, dir)]);
    expect(results.map((result) => result.reason?.message)).toEqual([
      undefined,
      expect.stringContaining('Another dealer'),
    ]);
    expectWorkingKeys(dir);
  });

  it('leaves a folder that the next start can use, at whichever step it crashes', async () => {
    const small = parse('sites: [{ name: east, servers: 4 }]');
    const dir = newFolder();
    const crashes = [];
    // A copy taken before each change to the disk is what a crash at that moment would leave.
    let isCopying = false;
    for (const name of ['writeFileSync', 'renameSync', 'rmSync']) {
      const original = fs[name];
      vi.spyOn(fs, name).mockImplementation((...args) => {
        if (!isCopying) {
          isCopying = true;
          crashes.push(newFolder());
          fs.cpSync(dir, crashes.at(-1), { recursive: true });
          isCopying = false;
        }
        return original(...args);
      });
    }
    syncBuiltinESMExports();
    await dealForTest(small, dir).finally(() => {
      vi.restoreAllMocks();
      syncBuiltinESMExports();
    });

    expect(crashes).toHaveLength(7 + 1 + 7 + 1);
    for (const crashed of crashes) {
      if (!folder.hasKeys(crashed)) await dealForTest(small, crashed);
      expectWorkingKeys(crashed);
      expect(
        fs.readdirSync(crashed, { recursive: true }).filter((name) => name.endsWith('.json')),
      ).toHaveLength(7);
    }
  });

  it('copies the app beside cluster.json, and notices a change to either copy', async () => {
    fs.writeFileSync(join(scratch, 'breakers.mjs'), 'export const version = 1;');
    const { dir, cluster } = await dealt(parse(`${SOURCE}app: ./breakers.mjs`));
    expect(cluster.topology.app).toBe('app.mjs');
    fs.writeFileSync(join(scratch, 'breakers.mjs'), 'export const version = 2;');
    expect(folder.readApp(dir, cluster).source.toString()).toBe('export const version = 1;');
    expect(folder.topologyDifference(cluster, parse(`${SOURCE}app: breakers.mjs`))).toMatch(
      /^app is "SHA-256 /,
    );
    fs.appendFileSync(join(dir, 'app.mjs'), ' ');
    expect(() => folder.readApp(dir, cluster)).toThrow('is not the module that these keys were dealt with');
  });
});

describe('a keys folder', () => {
  it('takes new addresses, emulation and monitoring under the same keys', async () => {
    const { dir, cluster } = await dealt();
    const edited = parse(
      `${SOURCE}basePort: 9000\nemulate: { wan: { delay: 5ms } }\nmonitoring: { slack: 1s }`,
    );
    expect(folder.updateSettings(dir, edited)).toEqual({
      ...cluster,
      topology: { ...edited, keyBits: 2048 },
    });
    expect(folder.readCluster(dir)).toEqual({ ...cluster, topology: { ...edited, keyBits: 2048 } });
    expectWorkingKeys(dir);
  });

  it('fixes monitoring under wide-area Prime, where replicated state depends on it', async () => {
    const sites = ['a', 'b', 'c', 'd'].map((name) => `{ name: ${name}, servers: 4 }`);
    const source = `wideArea: prime\nsites: [${sites.join(', ')}]\n`;
    const { dir, cluster } = await dealt(parse(source));
    const before = contentsOf(dir);
    for (const change of ['variability: 3', 'slack: 11ms', 'stall: 1s']) {
      const edited = parse(`${source}monitoring: { ${change} }`);
      expect(topologyDigestOf(edited)).not.toBe(cluster.topologyDigest);
      expect(() => folder.updateSettings(dir, edited)).toThrow(
        /monitoring is ".*" in the topology but "variability 1.5, slack 10ms, stall 150ms" in the keys/,
      );
    }
    expect(folder.updateSettings(dir, parse(`${source}monitoring: { slack: 10ms }`))).toEqual(cluster);
    expect(contentsOf(dir)).toEqual(before);
  });

  it('names how another topology differs, and changes nothing', async () => {
    const { dir } = await dealt();
    const before = contentsOf(dir);
    expect(() => folder.updateSettings(dir, parse(SOURCE.replace('hub', 'blink').replace('4', '7')))).toThrow(
      'link is "blink" in the topology but "hub" in the keys; sites is "east of 7, west of 4" in the topology',
    );
    expect(contentsOf(dir)).toEqual(before);
  });

  it('refuses a wrong file by name, without showing a secret', async () => {
    const [{ dir }, foreign] = [await dealt(), await dealt()];
    const file = 'server-east-1.json';
    const read = () => folder.readServerSecrets(dir, folder.readCluster(dir), 'east-1');
    const { share, signingKey } = read();
    const cases = [
      [file, (text) => text.replace(`"${share}`, share), 'is damaged: it is not a whole JSON object'],
      [file, (text) => text.replace(share, share.slice(1)), 'is damaged: its secrets do not match'],
      [file, (text) => text.replace('"version": 1', '"version": 2'), 'has format version 2'],
      [file, () => fs.readFileSync(join(foreign.dir, file)), 'belongs to another cluster'],
      [file, () => fs.readFileSync(join(dir, 'server-east-2.json')), "holds another party's secrets"],
      ['cluster.json', (text) => text.replace('"version": 1', '"version": 9'), 'has format version 9'],
      [
        'cluster.json',
        (text) => text.replace('"generator": "', '"generator": "1'),
        'is damaged: its public keys',
      ],
      [
        'cluster.json',
        (text) => text.replace('"seat": 1', '"seat": 2'),
        'is damaged: its field topology.servers',
      ],
      [
        'cluster.json',
        (text) => text.replace('"name": "pair"', '"name": "../x"'),
        'is damaged: its field topology.name',
      ],
    ];
    for (const [name, damage, cause] of cases) {
      const path = join(dir, name);
      const original = fs.readFileSync(path, 'utf8');
      fs.writeFileSync(path, damage(original));
      expect(read).toThrow(InputError);
      expect(read).toThrow(`${path} ${cause}`);
      expect(read).not.toThrow(new RegExp(`${share.slice(1, 9)}|${signingKey.slice(0, 8)}`));
      fs.writeFileSync(path, original);
    }
    fs.rmSync(join(dir, file));
    expect(read).toThrow('there is no such file. It should hold the secrets of server east-1');
    expect(() => folder.readServerSecrets(dir, folder.readCluster(dir), '../x')).toThrow(
      'Its servers are east-1, ',
    );
    expect(() => folder.readCluster(newFolder())).toThrow('redoubt keygen');
  });
});

describe('redoubt keygen', () => {
  const command = (path, dir) => ['dist/cli/main.js', 'keygen', path, '--keys', dir];

  it('works after Ctrl-C, with progress, and then refuses to deal again', async () => {
    const dir = join(newFolder(), 'keys');
    const interrupted = spawn(process.execPath, command('sites/seven-sites.yaml', dir));
    await once(interrupted.stderr, 'data');
    interrupted.kill('SIGINT');
    await once(interrupted, 'exit');
    expect(fs.existsSync(dir)).toBe(false);

    const run = () => spawnSync(process.execPath, command('sites/one-site.yaml', dir), { encoding: 'utf8' });
    expect(run()).toMatchObject({ status: 0, stderr: expect.stringContaining('found 2 of 2 safe primes') });
    expectWorkingKeys(dir);
    expect(run()).toMatchObject({ status: 2, stderr: expect.stringContaining('never overwrites') });
  });
});
