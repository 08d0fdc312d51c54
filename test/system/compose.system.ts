// The Compose files in real containers: the committed lab, a generated hub topology, and per-host bundles.
import { once } from 'node:events';
import {
  cpSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { type Client, connect } from '../../src/client/index.js';
import { until } from '../support/scratch.js';
import { attempt, CHECKOUT, copyCheckout, run } from './commands.js';
import { docker, findCompose, Project } from './docker.js';

const PATIENCE_MS = 180_000;
const scratch = mkdtempSync(join(tmpdir(), 'redoubt-compose-'));
const command = [process.execPath, join(CHECKOUT, 'dist/cli/main.js')];
const redoubt = (...args: string[]) => run([...command, ...args], { cwd: scratch });
const projects: Project[] = [];
const images = new Set<string>();
let compose: string[];

function project(folder: string): Project {
  const made = new Project(compose, folder);
  projects.push(made);
  images.add(/image: (\S+)/.exec(readFileSync(join(folder, 'compose.yaml'), 'utf8'))[1]);
  return made;
}

async function removeProjects() {
  await Promise.all(projects.splice(0).map((one) => one.remove()));
}

async function status(keys: string) {
  return JSON.parse((await attempt([...command, 'status', '--json', '--keys', keys])).stdout);
}

/** Waits until every server is up, with one digest. */
function settled(keys: string) {
  const agreed = async () => {
    const found = await status(keys);
    return found.servers.every(({ up, digest }) => up && digest === found.servers[0].digest) && found;
  };
  return until('every server is up and agrees', agreed, PATIENCE_MS);
}

function healthy(cluster: Project) {
  const allHealthy = async () => {
    const checked = Object.values(await cluster.containers()).filter(({ Config }) => Config.Healthcheck);
    return checked.length > 0 && checked.every(({ State }) => State.Health?.Status === 'healthy');
  };
  return until('every health check passes', allHealthy, PATIENCE_MS);
}

async function at<T>(keys: string, site: string, use: (client: Client) => Promise<T>): Promise<T> {
  const client = await connect({ keys, site, timeoutMs: PATIENCE_MS });
  return use(client).finally(() => client.close());
}

/** A measurement with calls in every phase. A slow machine needs longer phases for that. */
async function measured(invoke: (...args: string[]) => Promise<string>) {
  for (const seconds of ['4', '30']) {
    const found = JSON.parse(await invoke('measure', '--clients', '3', '--seconds', seconds, '--json'));
    expect(found).toMatchObject({ consistent: true, simulated: false });
    if (Object.values(found.phases).every(({ calls }) => calls > 0)) return found;
  }
  throw new Error('A phase of the measurement completed no call');
}

function addressOn(container, network: string): string {
  return container.NetworkSettings.Networks[network].IPAddress;
}

async function canConnect(from, address: string, port: number): Promise<boolean> {
  const probe = ['timeout', '3', 'bash', '-c', `exec 3<>/dev/tcp/${address}/${port}`];
  return (await attempt(['docker', 'exec', from.Id, ...probe])).ok;
}

/** Every file of secrets that the container's root user can find in its file system. */
async function secretsIn(container): Promise<string> {
  const names = '.*/\\(server-.*-[0-9]+\\|client-.*\\|device-.*\\|operator\\)\\.json';
  const elsewhere = ['/proc', '/sys'].flatMap((path) => ['-path', path, '-prune', '-o']);
  const search = ['find', '/', ...elsewhere, '-regex', names, '-print'];
  // Root has no capabilities here, so each user sees a different part.
  const found = await Promise.all(
    ['root', 'node'].map((user) => attempt(['docker', 'exec', '-u', user, container.Id, ...search])),
  );
  return [...new Set(found.flatMap(({ stdout }) => stdout.split('\n')))].join(' ').trim();
}

beforeAll(async () => {
  compose = await findCompose();
});

afterEach(async ({ task }) => {
  if (task.result?.state === 'fail') await Promise.all(projects.map((one) => one.showLogs()));
});

afterAll(async () => {
  await removeProjects();
  for (const image of images) await attempt(['docker', 'rmi', image]);
  rmSync(scratch, { recursive: true, force: true });
});

it('ships alert rules that Prometheus accepts, and that fire when they should', async () => {
  await run(['promtool', 'check', 'rules', join(CHECKOUT, 'compose/alerts.yaml')]);
  await run(['promtool', 'test', 'rules', join(CHECKOUT, 'test/system/alerts.test.yaml')]);
});

describe('the committed file, in a fresh clone', () => {
  const clone = join(scratch, 'clone');
  const keys = join(clone, 'compose/client-keys');
  const written = new Map<string, string>();
  let lab: Project;

  async function write(site: string, key: string) {
    await at(keys, site, (client) => client.put(key, `written at ${site}`));
    written.set(key, `written at ${site}`);
  }

  beforeAll(async () => {
    await copyCheckout(clone);
    writeFileSync(join(clone, 'keys/operator.json'), 'A secret that must stay out of the image.');
    lab = project(join(clone, 'compose'));
  });
  afterAll(removeProjects);

  it('builds an image with no keys and no development packages', async () => {
    await lab.compose('build');
    const script =
      'id -un; find /app -name operator.json; ls -d node_modules/{ws,typescript,vitest} 2>&-; true';
    const found = await docker('run', '--rm', '--entrypoint', 'bash', 'redoubt-three-sites', '-c', script);
    expect(found.split('\n')).toEqual(['node', 'node_modules/ws']);
  });

  it('names a port that is taken', async () => {
    const holder = createServer().listen(7100, '127.0.0.1');
    onTestFinished(() => void holder.close());
    await once(holder, 'listening');
    const { ok, output } = await lab.attempt('up', '-d', 'east-1');
    expect(ok).toBe(false);
    expect(output).toMatch(/7100.*(address already in use|already allocated)/);
    await lab.compose('down');
  });

  it('starts, writes at one site, and reads at another and on the host', async () => {
    await lab.compose('up', '--build', '-d');
    await settled(keys);
    await lab.cli('put', 'colour', 'green', '--site', 'east', '--timeout', '120');
    written.set('colour', 'green');
    expect(await lab.cli('get', 'colour', '--site', 'west', '--timeout', '120')).toBe('green');
    expect(await redoubt('get', 'colour', '--keys', keys, '--timeout', '120')).toBe('green');
    expect(statSync(join(keys, 'operator.json'))).toMatchObject({ uid: process.getuid(), mode: 0o100600 });
    await healthy(lab);
  });

  it('serves metrics and the dashboard, on 127.0.0.1 only', async () => {
    const metrics = await (await fetch('http://127.0.0.1:7300/metrics')).text();
    const alerted = readFileSync(join(clone, 'compose/alerts.yaml'), 'utf8').match(/redoubt_\w+/g);
    for (const name of alerted) expect(metrics).toMatch(new RegExp(`^(# TYPE )?${name}\\b`, 'm'));

    const gateway = 'http://127.0.0.1:7550';
    const authorization = `Bearer ${readFileSync(join(keys, 'gateway-token'), 'utf8').trim()}`;
    expect(await (await fetch(gateway)).text()).toContain('<html');
    expect((await fetch(`${gateway}/v1/status`)).status).toBe(401);
    const { servers } = await (await fetch(`${gateway}/v1/status`, { headers: { authorization } })).json();
    expect(servers).toHaveLength(12);

    const bindings = Object.values(await lab.containers()).flatMap(({ HostConfig }) =>
      Object.values(HostConfig.PortBindings ?? {}).flat(),
    );
    expect(bindings.map(({ HostIp }) => HostIp)).toEqual(Array(25).fill('127.0.0.1'));
  });

  it("lets no server read another's keys", async () => {
    const containers = await lab.containers();
    for (const id of ['east-1', 'west-4']) {
      expect(await secretsIn(containers[id])).toBe(`/keys/server-${id}.json`);
      expect(await docker('exec', containers[id].Id, 'id', '-un')).toBe('node');
    }
  });

  it('injects leader-delay and measures it', async () => {
    const inContainer = await measured((...args) => lab.cli(...args, '--attack', 'leader-delay'));
    console.log(inContainer.phases);
    expect(Object.keys(inContainer.phases)).toEqual(['baseline', 'attack', 'recovery']);
    expect(inContainer.attacks[0].acted).toBeGreaterThan(0);
    await measured((...args) => redoubt(...args, '--keys', keys));
  });

  it('runs a new script with no rebuild', async () => {
    const script = 'export default { start() {} };\n';
    writeFileSync(join(clone, 'attacks/mine.js'), script);
    await lab.cli('attack', 'mine', '--on', 'west-2');
    expect((await status(keys)).servers.find(({ id }) => id === 'west-2').attack).toBe('mine');
    await redoubt('attack', '--stop', '--keys', keys);
  });

  it('goes on without a killed leader, and restarts a process that ends', async () => {
    const { servers, leaderSite } = await settled(keys);
    const { id } = servers.find(({ site, leader }) => site === leaderSite && leader);
    const containers = await lab.containers();
    await docker('kill', containers[id].Id);
    await write(leaderSite, 'after-kill');
    await docker('start', containers[id].Id);
    await settled(keys);

    await attempt(['docker', 'exec', containers['west-3'].Id, 'bash', '-c', 'kill -TERM 1']);
    await until('Docker restarts it', async () => (await lab.containers())['west-3'].RestartCount > 0);
    await settled(keys);
  });

  it('takes back a container at a new address', async () => {
    const networks = [`${lab.name}_site-central`, `${lab.name}_wan`];
    const old = (await lab.containers())['central-2'];
    await docker('rm', '-f', old.Id);
    const asSleeper = ['--entrypoint', 'sleep', old.Image, '600'];
    const squatter = await docker('run', '-d', '--network', networks[0], ...asSleeper);
    onTestFinished(async () => void (await docker('rm', '-f', squatter)));
    await docker('network', 'connect', networks[1], squatter);
    await write('central', 'while-away');
    await lab.compose('up', '-d', '--no-deps', 'central-2');

    const fresh = (await lab.containers())['central-2'];
    for (const network of networks) expect(addressOn(fresh, network)).not.toBe(addressOn(old, network));
    await settled(keys);
    await until('all its links are up', async () => {
      const metrics = await (await fetch('http://127.0.0.1:7305/metrics')).text();
      return metrics.match(/^redoubt_link_up\{.*\} 1$/gm)?.length === 22;
    });
  });

  it('goes on while the leading site is off the wide-area network, and takes it back', async () => {
    const { servers, leaderSite } = await settled(keys);
    const containers = await lab.containers();
    const cut = servers.filter(({ site }) => site === leaderSite).map(({ id }) => containers[id].Id);
    const other = servers.find(({ site }) => site !== leaderSite).site;
    for (const id of cut) await docker('network', 'disconnect', `${lab.name}_wan`, id);
    await write(other, 'while-cut');
    await at(keys, leaderSite, async (client) => {
      expect(String((await client.get('colour', { consistency: 'local' })).value)).toBe('green');
      expect(await client.get('while-cut', { consistency: 'local' })).toBeUndefined();
    });

    for (const id of cut) await docker('network', 'connect', `${lab.name}_wan`, id);
    await settled(keys);
    await write(leaderSite, 'after-cut');
  });

  it('stops on SIGTERM, and after down and up has the same keys and all its data', async () => {
    const cluster = readFileSync(join(keys, 'cluster.json'), 'utf8');
    await lab.compose('stop');
    // Docker kills one that ignores the signal, and that shows as 137.
    const exits = Object.values(await lab.containers()).map(({ State }) => State.ExitCode);
    expect(exits).toEqual(Array(14).fill(0));
    await lab.compose('down');
    await lab.compose('up', '-d');
    await settled(keys);
    expect(readFileSync(join(keys, 'cluster.json'), 'utf8')).toBe(cluster);
    expect(written.size).toBe(5);
    await at(keys, 'west', async (client) => {
      for (const [key, value] of written) expect(String((await client.get(key))?.value)).toBe(value);
    });
  });
});

describe('generated files', () => {
  afterAll(removeProjects);

  it('run a hub topology with an app, whose servers reach other sites only through hubs', async () => {
    cpSync(join(CHECKOUT, 'examples/substation/breakers.js'), join(scratch, 'breakers.js'));
    // YAML 1.1 would read these names as false and as a number.
    const sites = 'sites: [{ name: "No", servers: 4 }, { name: "1_0", servers: 4 }]';
    writeFileSync(join(scratch, 'hubs.yaml'), `link: hub\nbasePort: 8400\napp: breakers.js\n${sites}\n`);
    await redoubt('compose', 'hubs.yaml', '--out', 'hubs');
    const hubs = project(join(scratch, 'hubs'));
    const keys = join(hubs.folder, 'client-keys');
    await hubs.compose('up', '--build', '-d');
    await settled(keys);

    await hubs.cli('invoke', '{"close":"earth"}', '--site', 'No', '--timeout', '120');
    expect(await at(keys, '1_0', (client) => client.query({}))).toMatchObject({ earth: { closed: true } });
    const refusal = await attempt([...command, 'attack', 'leader-delay', '--keys', keys]);
    expect(refusal).toMatchObject({ ok: false, output: expect.stringContaining('--lab') });

    const containers = await hubs.containers();
    const far = addressOn(containers['1_0-1'], `${hubs.name}_site-1_0`);
    expect(await canConnect(containers['1_0-hub'], far, 8404)).toBe(true);
    expect(await canConnect(containers['No-1'], far, 8404)).toBe(false);
    expect(await secretsIn(containers['No-hub'])).toBe('/keys/device-No.json');
    await healthy(hubs);
  });
});

describe('bundles, each a project of its own', () => {
  const hosts = ['127.0.0.11', '127.0.0.12', '127.0.0.13', '127.0.0.14'];
  const keys = join(scratch, 'keys/real');
  const colourAt = (site: string) =>
    at(keys, site, async (client) => String((await client.get('colour'))?.value));
  let bundles: Project[];
  afterAll(removeProjects);

  it('form one cluster', async () => {
    const site = (name, port) => `{ name: ${name}, servers: [${hosts.map((host) => `"${host}:${port}"`)}] }`;
    writeFileSync(join(scratch, 'real.yaml'), `sites: [${site('north', 8900)}, ${site('south', 8901)}]\n`);
    await redoubt('compose', 'real.yaml', '--out', 'bundles');
    expect(readdirSync(join(scratch, 'bundles'))).toEqual(hosts);
    bundles = hosts.map((host) => {
      renameSync(join(scratch, 'bundles', host), join(scratch, `carried-to-${host}`));
      return project(join(scratch, `carried-to-${host}`));
    });
    for (const bundle of bundles) await bundle.compose('up', '--build', '-d');
    await settled(keys);
    await at(keys, 'north', (client) => client.put('colour', 'blue'));
    expect(await colourAt('south')).toBe('blue');
    expect(await secretsIn((await bundles[0].containers())['south-1'])).toBe('/keys/server-south-1.json');
  });

  it('replace a dead host, and recreate another as an upgrade does', async () => {
    await bundles[3].remove();
    await at(keys, 'south', (client) => client.put('colour', 'red'));
    await bundles[3].compose('up', '-d');
    await settled(keys);
    await bundles[0].compose('up', '--build', '--force-recreate', '-d');
    await settled(keys);
    await healthy(bundles[3]);
  });

  it('come back from a backup of the whole cluster', async () => {
    const onEveryHost = (step: (bundle: Project, seat: number) => Promise<unknown>) =>
      Promise.all(bundles.map((bundle, index) => step(bundle, index + 1)));
    const tar = (rest: string) =>
      onEveryHost(async (bundle, seat) => {
        for (const id of [`north-${seat}`, `south-${seat}`])
          await bundle.inShell(`run --rm --no-deps -T --entrypoint tar ${id} -C /data ${rest} ${id}.tar`);
      });
    await onEveryHost((bundle) => bundle.compose('stop'));
    await tar('-c . >');
    await onEveryHost((bundle) => bundle.remove());
    await tar('-x <');
    await onEveryHost((bundle) => bundle.compose('up', '-d'));
    await settled(keys);
    expect(await colourAt('north')).toBe('red');
  });
});
