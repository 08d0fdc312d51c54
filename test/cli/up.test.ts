import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { COMMAND_PATH } from '../../src/deploy/launcher/child.js';
import { DataFolder } from '../../src/storage/data-folder.js';
import { redoubt } from '../support/cluster.js';
import { dealCluster } from '../support/dealt.js';
import { scratchFolder, until } from '../support/scratch.js';

async function dealtForTest() {
  const dealt = await dealCluster();
  onTestFinished(() => dealt.remove());
  const upArguments = (keys = dealt.keysDir) => [
    'up',
    dealt.topologyPath,
    '--keys',
    keys,
    '--data',
    dealt.dataDir,
  ];
  return { ...dealt, upArguments, run: (...args) => redoubt(args, { cwd: dealt.folder }) };
}

/** The live processes that were started on this data folder. */
function serversOn(dataDir) {
  const lines = spawnSync('ps', ['-A', '-ww', '-o', 'pid=,args='], { encoding: 'utf8' }).stdout.split('\n');
  const ours = lines
    .filter((line) => line.includes(dataDir))
    .map((line) => /(\d+) .* server (\S+)/.exec(line));
  return new Map(ours.filter(Boolean).map(([, pid, id]) => [id, Number(pid)]));
}

async function up(dealt, ...flags) {
  const child = spawn(process.execPath, [COMMAND_PATH, ...dealt.upArguments(), ...flags], {
    cwd: dealt.folder,
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].on('data', (chunk) => {
      output[name] += chunk;
    });
  }
  const closed = once(child, 'close');
  onTestFinished(() => child.kill() && closed);
  await until('it is ready', () => {
    expect(child.exitCode, output.stderr).toBeNull();
    return output.stdout.includes('ready');
  });
  return { child, output, closed };
}

test('up serves commands from its folder, outlives a server, and stops everything on Ctrl-C', async () => {
  const dealt = await dealtForTest();
  const port = dealt.basePort + 400;
  const { child, output, closed } = await up(dealt, '--port', String(port));
  // With no terminal, as under nohup, this is no reason to stop.
  child.kill('SIGHUP');
  expect(await dealt.run('list')).toMatchObject({ status: 0, stdout: '' });
  expect((await fetch(`http://127.0.0.1:${port}`)).status).toBe(200);
  expect(output.stdout).toContain(`Dashboard: http://127.0.0.1:${port}`);

  const status = JSON.parse((await dealt.run('status', '--json')).stdout);
  expect(status.leaderSite).toBe('east');
  expect(status.servers.filter(({ leader }) => leader)).toHaveLength(1);
  const [number, truth] = [expect.any(Number), expect.any(Boolean)];
  const digest = expect.stringMatching(/^[0-9a-f]{64}$/);
  expect(status.servers[0]).toEqual({
    id: 'east-1',
    site: 'east',
    up: true,
    leader: truth,
    view: number,
    executed: number,
    digest,
  });

  process.kill(serversOn(dealt.dataDir).get('east-2'), 'SIGKILL');
  await until('it is reported', () => output.stderr.includes('east-2 has stopped: it was ended by SIGKILL'));
  expect((await dealt.run('put', 'colour', 'green')).status).toBe(0);
  expect((await dealt.run('status')).stdout).toMatch(
    /east-2 +down .*nothing is listening[\s\S]*3 of 4 servers are up/,
  );

  child.kill('SIGINT');
  expect(await closed).toEqual([0, null]);
  expect(serversOn(dealt.dataDir).size).toBe(0);
  expect(await dealt.run('status')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/No server answered/),
  });
});

test('kill -9 of the launcher leaves no process behind', async () => {
  const dealt = await dealtForTest();
  const { child } = await up(dealt);
  expect(serversOn(dealt.dataDir).size).toBe(4);
  child.kill('SIGKILL');
  await until('they are gone', () => serversOn(dealt.dataDir).size === 0);
});

describe('up says what to do, and leaves nothing running, on', () => {
  async function refusal(dealt, keys) {
    const { status, stdout, stderr } = await dealt.run(...dealt.upArguments(keys));
    expect([stdout, serversOn(dealt.dataDir).size]).toEqual(['', 0]);
    return `${status} ${stderr.trim().split('\n').at(-1)}`;
  }

  test('a port in use, before dealing any keys', async () => {
    const dealt = await dealtForTest();
    const holder = createServer().listen(dealt.basePort + 2, '127.0.0.1');
    onTestFinished(() => holder.close());
    const keys = join(dealt.folder, 'new-keys');
    expect(await refusal(dealt, keys)).toMatch(
      new RegExp(`^1 .*port ${dealt.basePort + 2} is in use.*basePort`),
    );
    expect(existsSync(keys)).toBe(false);
  });

  test('keys from another topology', async () => {
    const dealt = await dealtForTest();
    writeFileSync(
      dealt.topologyPath,
      readFileSync(dealt.topologyPath, 'utf8').replace('servers: 4', 'servers: 5'),
    );
    expect(await refusal(dealt)).toMatch(/^2 .*dealt for another topology.*east of 5/);
  });

  test('data from other keys, or whose keys are missing', async () => {
    const dealt = await dealtForTest();
    new DataFolder(join(dealt.dataDir, 'east-3'), { server: 'east-3', cluster: 'other' }).close();
    expect(await refusal(dealt, join(dealt.folder, 'lost'))).toMatch(
      /^2 .*holds a cluster's data, but .* has no keys/,
    );
    expect(await refusal(dealt)).toMatch(/^2 .*east-3 could not start: .*belongs to another cluster/);
  });
});

test('wrong usage exits with 2 and says what to do', async () => {
  const { keysDir } = await dealtForTest();
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'empty'));
  for (const [args, message] of [
    [['frobnicate'], /unknown command/],
    [['status'], /No cluster has been launched.*--keys/],
    [['server', 'east-1', '--keys', 'empty'], /cluster.json.*redoubt keygen/],
    [['server', '\x1b[2J', '--keys', keysDir], /^\P{Cc}*has no server.*east-1, east-2\P{Cc}*\n$/u],
    [['server', 'east-1', '--keys', keysDir, '--listen', 'a b'], /--listen: .* is not an address/],
    [['hub', 'east', '--keys', keysDir], /has no hubs/],
  ]) {
    expect(await redoubt(args, { cwd })).toEqual({
      status: 2,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
  }
  expect(existsSync(join(cwd, 'data'))).toBe(false);
});
