import { once } from 'node:events';
import { connect as connectTcp, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { topologyAddresses } from '../../src/net/addresses.js';
import { Admission } from '../../src/net/admission.js';
import { Dialer } from '../../src/net/dialer.js';
import { greetingFor, toHeaders } from '../../src/net/handshake.js';
import { TICK_MS } from '../../src/net/socket-channel.js';
import { dealCluster } from '../support/dealt.js';
import { until } from '../support/scratch.js';
import { CLIENT, credentials, NEVER, overTls, record, recordAccepted, server } from './networks.js';

const [dealt, foreign] = [await dealCluster(), await dealCluster()];
const transportOf = overTls(dealt);
const addresses = topologyAddresses(dealt.topology);
const UPGRADE = 'GET /control HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

afterEach(() => vi.useRealTimers());
afterAll(() => [dealt, foreign].map(({ remove }) => remove()));

/** Everything that the other end says before it closes. */
async function answerTo(socket, request) {
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  socket.write(request);
  await new Promise((resolve) => socket.once('close', resolve));
  return Buffer.concat(chunks).toString('latin1');
}

/** A bare WebSocket with a member's key. */
function rawSocket(party, lane, headers = {}) {
  const socket = new WebSocket(`wss://127.0.0.1:${addresses[0].port}/${lane}`, {
    ...credentials(dealt, party),
    ca: dealt.cluster.ca,
    servername: 'server-0',
    headers: { ...toHeaders(greetingFor(dealt.topology)), ...headers },
  });
  onTestFinished(() => socket.terminate());
  return socket.on('error', () => {});
}

describe('a party without keys gets nothing', () => {
  const trusting = { ...addresses[0], rejectUnauthorized: false };
  test.each([
    ['over plain TCP', () => connectTcp(addresses[0])],
    ['with no certificate', () => connectTls(trusting)],
    ["with another cluster's", () => connectTls({ ...trusting, ...credentials(foreign, server(1)) })],
  ])('%s', async (_, open) => {
    const accepted = await recordAccepted(transportOf(server(0)));
    expect(await answerTo(open(), UPGRADE)).not.toMatch(/HTTP|redoubt/i);
    expect(accepted).toEqual([]);
  });
});

test("dialling names another cluster's keys, and another server at the address", async () => {
  await recordAccepted(transportOf(server(1)));
  const misled = { addresses: [addresses[1]] };
  await expect(transportOf(CLIENT, misled).dial(0, 'client', NEVER)).rejects.toThrow(/that of server east-2/);
  await expect(overTls(foreign)(CLIENT, misled).dial(0, 'client', NEVER)).rejects.toThrow(
    /keys from another cluster/,
  );
});

test("a client's key cannot pose as a server", async () => {
  await recordAccepted(transportOf(CLIENT, { listen: addresses[0] }));
  await expect(transportOf(server(1)).dial(0, 'bulk', NEVER)).rejects.toThrow(
    /Cannot reach east-1.*(certificate|keys)/,
  );
});

test('the handshake names a difference in version', async () => {
  const refusals = [];
  const accepted = await recordAccepted(
    transportOf(server(0), { refused: (...words) => refusals.push(words.join(': ')) }),
  );
  const [, response] = await once(
    rawSocket(server(1), 'bulk', { 'redoubt-version': '7' }),
    'unexpected-response',
  );
  expect(response.headers['redoubt-version']).toBe('1');
  expect(refusals).toEqual([expect.stringMatching(/server east-2: it speaks version 7 .* speaks version 1/)]);
  expect(accepted).toEqual([]);
});

test('a port in use is named, with what to do', async () => {
  await recordAccepted(transportOf(server(0)));
  await expect(recordAccepted(transportOf(server(0)))).rejects.toThrow(/port \d+ is in use.*basePort/);
});

test('a name that resolves late, and then to a new address, is reached each time', async () => {
  let resolved;
  const resolver = async () => {
    if (resolved) return [{ address: resolved, family: 4 }];
    throw Object.assign(new Error('not found'), { code: 'ENOTFOUND' });
  };
  const { port } = addresses[0];
  const reasons = [];
  const client = transportOf(CLIENT, { addresses: [{ host: 'east-1.test', port }], resolver });
  const dialer = new Dialer(client, 0, 'client', {
    opened() {},
    messages() {},
    closed: (reason) => reasons.push(reason),
  });
  onTestFinished(() => dialer.close());
  expect(await until('an attempt fails', () => reasons[0])).toMatch(
    /east-1.test:\d+: its name does not resolve/,
  );

  for (const host of ['127.0.0.1', process.platform === 'linux' ? '127.0.0.2' : '127.0.0.1']) {
    const listener = transportOf(server(0), { listen: { host, port } });
    const accepted = await recordAccepted(listener);
    resolved = host;
    await until('it connects', () => accepted.length > 0);
    listener.close();
  }
});

test('a silent connection is found dead, while an idle one lives on', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const accepted = await recordAccepted(transportOf(server(0)));
  const idle = record(await transportOf(server(1)).dial(0, 'bulk', NEVER));
  await once(rawSocket(server(2), 'bulk'), 'open');
  for (let tick = 0; tick < 20; tick++) {
    vi.advanceTimersByTime(TICK_MS);
    await until(
      'the heartbeats have left',
      () => idle.channel.unsentBytes + accepted[0].channel.unsentBytes === 0,
    );
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
  expect(await until('the silent one closes', () => accepted[1].closed[0])).toMatch(
    /nothing was heard for 6 s/,
  );
  expect([...idle.closed, ...accepted[0].closed, ...idle.frames]).toEqual([]);
});

test.each([
  ['pings', (socket) => socket.ping(), /ping/],
  [
    'floods heartbeats',
    (socket) => Array.from({ length: 1000 }, () => socket.send(Buffer.alloc(0))),
    /heartbeats/,
  ],
  [
    'sends fragments',
    (socket) => [1, 2, 3].map(() => socket.send(Buffer.alloc(9), { fin: false })),
    /fragment/i,
  ],
  ['breaks the framing', (socket) => socket._socket.write(Buffer.alloc(64, 0xff)), /Invalid WebSocket frame/],
])('a member that %s is cut off', async (_, misbehave, reason) => {
  const accepted = await recordAccepted(transportOf(server(0)));
  const socket = rawSocket(server(1), 'bulk');
  await once(socket, 'open');
  misbehave(socket);
  expect(await until('it is closed', () => accepted[0]?.closed[0])).toMatch(reason);
});

describe('connections that never prove themselves', () => {
  async function guarded(limits) {
    const started = [];
    const admission = new Admission((socket) => started.push(socket), limits);
    const listener = createServer({ pauseOnConnect: true }, (socket) => admission.arrive(socket));
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    const open = async (localAddress) => {
      const socket = connectTcp({ ...listener.address(), host: '127.0.0.1', localAddress }).on(
        'error',
        () => {},
      );
      onTestFinished(() => socket.destroy());
      const startedBefore = started.length;
      await until('its handshake starts', () => started.length > startedBefore);
      return started.at(-1);
    };
    onTestFinished(() => listener.close());
    return { admission, open, listener };
  }

  test.runIf(process.platform === 'linux')(
    'are bounded, at the cost of the address that has the most',
    async () => {
      const { admission, open } = await guarded({ strangers: 4, timeoutMs: 60_000, graceMs: 0 });
      const sockets = [await open('127.0.0.2')];
      for (let count = 0; count < 6; count++) sockets.push(await open('127.0.0.1'));
      expect(admission.size).toBe(4);
      expect(sockets.map(({ destroyed }) => destroyed)).toEqual([
        false,
        true,
        true,
        true,
        false,
        false,
        false,
      ]);
      admission.close();
    },
  );

  test('that have only just come are not pushed out by more from their own address', async () => {
    const { admission, open, listener } = await guarded({ strangers: 2, timeoutMs: 60_000, graceMs: 60_000 });
    const sockets = [await open(), await open()];
    await once(connectTcp(listener.address().port, '127.0.0.1').resume(), 'close');
    expect(sockets.map(({ destroyed }) => destroyed)).toEqual([false, false]);
    admission.close();
  });

  test('are closed in time, unlike those that do', async () => {
    const { admission, open } = await guarded({ strangers: 4, timeoutMs: 2000 });
    const member = await open();
    admission.admit(member);
    const stranger = await open();
    await until('it is closed', () => stranger.destroyed && admission.size === 0);
    expect(member.destroyed).toBe(false);
    member.destroy();
  });
});
