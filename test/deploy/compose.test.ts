import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { CHECKOUT_PATHS, dealerInput } from '../../src/deploy/compose/compose.js';
import { handToAll, handToNodes } from '../../src/deploy/compose/dealer.js';
import { localComposeFile } from '../../src/deploy/compose/file.js';
import { readAddresses } from '../../src/net/addresses.js';
import { readApp, readCluster, readServerSecrets } from '../../src/topology/key-folder.js';
import { parseTopology, readTopology } from '../../src/topology/parse.js';
import { dealForTest } from '../support/keys.js';
import { claimPorts } from '../support/ports.js';
import { scratchFolder } from '../support/scratch.js';

const MAIN = resolve('dist/cli/main.js');
const APP = 'export function apply() {}\n';
const HUBS = 'link: hub\nsites: [{ name: east, servers: 4 }, { name: west, servers: 4 }]\n';
const listing = (...path) => fs.readdirSync(join(...path)).sort();
const text = (...path) => fs.readFileSync(join(...path), 'utf8');
const read = (yaml, version = '1.2') => parse(yaml, { version, merge: true, maxAliasCount: -1 });
const fileFor = (source, lab = false) =>
  localComposeFile({ topology: parseTopology(source, 'demo.yaml'), lab, paths: CHECKOUT_PATHS });

/** A folder with a topology in it, and `redoubt compose` run there with no Docker in reach. */
function workspace(source) {
  const cwd = scratchFolder();
  fs.writeFileSync(join(cwd, 'machine.js'), APP);
  fs.writeFileSync(join(cwd, 'demo.yaml'), source);
  const compose = (...args) =>
    spawnSync(process.execPath, [MAIN, 'compose', 'demo.yaml', ...args], {
      cwd,
      env: { PATH: cwd },
      encoding: 'utf8',
    });
  return { cwd, compose, topology: readTopology(join(cwd, 'demo.yaml')) };
}

describe('a Compose file for one machine', () => {
  it('is committed as `redoubt compose sites/three-sites.yaml --lab --out compose` writes it', () => {
    const topology = readTopology('sites/three-sites.yaml');
    expect(text('compose/compose.yaml')).toBe(
      localComposeFile({ topology, lab: true, paths: CHECKOUT_PATHS }),
    );
    expect({ 'topology.yaml': text('compose/dealer/topology.yaml') }).toEqual(
      dealerInput(topology, 'sites/three-sites.yaml'),
    );
  });

  it('is a lab only when asked', () => {
    for (const sign of ['IS A LAB', '--lab', '/app/attacks:ro']) {
      expect(fileFor(HUBS, true)).toContain(sign);
      expect(fileFor(HUBS)).not.toContain(sign);
    }
  });

  it('puts on the wide-area network only the nodes that cross it', () => {
    const onWan = (source) =>
      Object.entries(read(fileFor(source)).services)
        .filter(([, service]) => service.networks?.includes('wan'))
        .map(([name]) => name);
    expect(onWan(HUBS)).toEqual(['east-hub', 'west-hub']);
    expect(onWan(HUBS.replace('hub', 'forwarder'))).toEqual(['east-forwarder', 'west-forwarder']);
    expect(onWan(HUBS.replace('hub', 'blink'))).toHaveLength(8);
    expect(onWan('sites: [{ name: east, servers: 4 }]')).toEqual([]);
  });

  it('keeps names as text, in both versions of YAML', () => {
    const names = ['no', 'On', 'null', '1_0', '0o7', '010', '1e3', '0x1F', '2001-12', 'dealer', 'wan'];
    const sites = names.map((name) => `{ name: "${name}", servers: 10 }`);
    const file = fileFor(`name: "true"\nlink: hub\nsites: [${sites.join(', ')}]`);
    const { services } = read(file, '1.1');
    expect(read(file, '1.1')).toEqual(read(file, '1.2'));
    for (const name of names) {
      expect(services[`${name}-hub`].command).toEqual(['hub', name]);
      expect(services[`${name}-10`].command[1]).toBe(`${name}-10`);
    }
  });

  it('gives the longest names host names that resolve', () => {
    const file = fileFor(`name: ${'A'.repeat(40)}\nsites: [{ name: ${'b'.repeat(40)}, servers: 4 }]`);
    const hosts = Object.values(read(file).services).flatMap((service) => service.container_name ?? []);
    expect(new Set(hosts).size).toBe(4);
    for (const host of hosts) expect(host).toMatch(/^[a-z\d-]{1,63}$/);
  });
});

describe('redoubt compose', () => {
  it('writes a folder that stands alone, and warns of no Docker and of a taken port', async () => {
    const { basePort, release } = await claimPorts();
    const holder = createServer().listen(basePort, '127.0.0.1');
    onTestFinished(() => void [holder.close(), release()]);
    await once(holder, 'listening');
    const { cwd, compose, topology } = workspace(`${HUBS}basePort: ${basePort}\napp: machine.js\n`);
    const { status, stderr } = compose('--out', 'out', '--lab');
    expect(status).toBe(0);
    expect(stderr).toContain('no working "docker" command');
    expect(stderr).toContain(`port ${basePort} is in use`);
    expect(listing(cwd, 'out')).toEqual(['attacks', 'compose.yaml', 'dealer', 'image']);
    expect(readTopology(join(cwd, 'out/dealer/topology.yaml'))).toEqual({
      ...topology,
      app: join(cwd, 'out/dealer/app.js'),
    });

    fs.writeFileSync(join(cwd, 'out/attacks/crash.ts'), 'edited');
    expect(compose('--out', 'out', '--lab').status).toBe(0);
    expect(text(cwd, 'out/attacks/crash.ts')).toBe('edited');
  });

  it("replaces nobody else's files", () => {
    const { cwd, compose } = workspace(HUBS);
    fs.writeFileSync(join(cwd, 'compose.yaml'), 'mine');
    expect(compose('--out', '.')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('did not write it'),
    });
    expect(compose('--out', 'compose.yaml')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('Cannot write compose.yaml'),
    });
    expect(listing(cwd)).toEqual(['compose.yaml', 'demo.yaml', 'machine.js']);
    expect(text(cwd, 'compose.yaml')).toBe('mine');
  });

  it('gives each host only its own keys, also after a server moves', async () => {
    const east = '["a.example:7100", "a.example:7101", "[fd00::1]:7100", "10.0.0.1:7100"]';
    const west = '[w.example:7100, w.example:7101, w.example:7102, w.example:7103]';
    const source = `link: hub\napp: machine.js\nsites: [{ name: east, servers: ${east} }, { name: west, servers: ${west} }]`;
    const { cwd, compose, topology } = workspace(source);
    await dealForTest(topology, join(cwd, 'keys/demo'));
    const secretsAt = (host) => listing(cwd, 'out', host, 'keys').filter((name) => name.includes('-'));
    expect(compose('--out', 'out').status).toBe(0);
    expect(listing(cwd, 'out')).toEqual(['10.0.0.1', 'a.example', 'ipv6-fd00--1', 'w.example']);
    expect(secretsAt('a.example')).toEqual(['device-east.json', 'server-east-1.json', 'server-east-2.json']);
    expect(fs.statSync(join(cwd, 'out/a.example/keys/server-east-1.json')).mode & 0o777).toBe(0o600);
    expect(Object.keys(read(text(cwd, 'out/10.0.0.1/compose.yaml')).services)).toEqual(['keys', 'east-4']);

    const moved = source.replace('a.example:7101', 'b.example:7100').replace('10.0.0.1', '10.0.0.2');
    fs.writeFileSync(join(cwd, 'demo.yaml'), moved);
    expect(compose('--out', 'out').stderr).toContain('out/10.0.0.1 is for no host');
    expect(secretsAt('a.example')).toEqual(['device-east.json', 'server-east-1.json']);
    expect(secretsAt('b.example')).toEqual(['server-east-2.json']);
    expect(readCluster(join(cwd, 'out/w.example/keys')).topology.servers[1].address.host).toBe('b.example');
    expect(compose('--out', 'out', '--keys', 'out/a.example/keys').stderr).toContain(
      'lies inside the bundle',
    );
  });

  it('refuses real hosts mixed with counted servers', () => {
    const listed = '[a.example:1, b.example:1, c.example:1, d.example:1]';
    const { compose } = workspace(HUBS.replace('servers: 4', `servers: ${listed}`));
    expect(compose('--out', 'out')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('east-1 on a.example could not reach west-1 on 127.0.0.1'),
    });
  });
});

describe('the one-shot container', () => {
  const user = { uid: process.getuid(), gid: process.getgid() };

  async function mounted() {
    const { cwd: root, topology } = workspace(`${HUBS}app: machine.js\n`);
    for (const mount of ['input', 'clients', 'outside', 'nodes/east-1', 'nodes/west-hub'])
      fs.mkdirSync(join(root, mount), { recursive: true });
    await dealForTest(topology, join(root, 'keys'));
    handToAll(root, user);
    return { root, topology };
  }

  it('hands each party its own secrets, and addresses that work where it is', async () => {
    const { root, topology } = await mounted();
    const server = join(root, 'nodes/east-1');
    expect(listing(server)).toEqual(['addresses.json', 'app.js', 'cluster.json', 'server-east-1.json']);
    expect(readServerSecrets(server, readCluster(server), 'east-1').index).toBe(0);
    expect(String(readApp(server, readCluster(server)).source)).toBe(APP);
    expect(listing(root, 'nodes/west-hub')).toEqual(['addresses.json', 'cluster.json', 'device-west.json']);
    const callers = ['client-client.json', 'cluster.json', 'gateway-token', 'operator.json'];
    expect(listing(root, 'clients')).toEqual(['addresses.json', ...callers]);
    expect(listing(root, 'outside')).toEqual(['.gitignore', ...callers]);
    expect(readAddresses(topology, server, {})[4]).toEqual({ host: 'redoubt-demo-west-1', port: 7104 });
    expect(readAddresses(topology, join(root, 'outside'), {})[4]).toEqual({ host: '127.0.0.1', port: 7104 });
  });

  it('finishes after an interruption, and keeps the token', async () => {
    const { root } = await mounted();
    const [before, token] = [listing(root, 'nodes/east-1'), text(root, 'outside/gateway-token')];
    fs.renameSync(join(root, 'nodes/east-1/cluster.json'), join(root, 'nodes/east-1/.draft'));
    handToAll(root, user);
    expect(listing(root, 'nodes/east-1')).toEqual(before);
    expect(text(root, 'outside/gateway-token')).toBe(token);
  });

  it("never replaces a node's keys with those of another dealing", async () => {
    const { root, topology } = await mounted();
    const before = text(root, 'nodes/east-1/server-east-1.json');
    fs.rmSync(join(root, 'keys'), { recursive: true });
    await dealForTest(topology, join(root, 'keys'));
    expect(() => handToNodes(root, user)).toThrow('east-1 holds keys from another dealing');
    expect(text(root, 'nodes/east-1/server-east-1.json')).toBe(before);
  });
});
