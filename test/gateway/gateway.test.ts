import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { COMMAND_PATH } from '../../src/deploy/launcher/child.js';
import { startGateway } from '../../src/gateway/gateway.js';
import { Guard } from '../../src/gateway/guard.js';
import { ControlClient } from '../../src/server/control-client.js';
import { examplesIn, ROOT, readersFolder } from '../client/doc-examples.js';
import { launchCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

const RAW = 'application/octet-stream';
const TOKEN = 'a-token-for-this-test';
let cluster;
let gateway;

const open = (options = {}) =>
  startGateway({ keys: cluster.keysDir, port: 0, timeoutMs: 90_000, ...options });

/** Unlike fetch, this sends any path and header as given. */
async function http(method, path, body = undefined, headers = {}, { url } = gateway) {
  const sent = request(url, { method, path, headers, agent: false });
  sent.end(typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body);
  const [[response]] = await Promise.all([once(sent, 'response'), once(sent, 'finish')]);
  const bytes = Buffer.concat(await response.toArray());
  const isJson = response.headers['content-type'].startsWith('application/json');
  return { status: response.statusCode, body: isJson ? JSON.parse(bytes.toString()) : bytes };
}

async function eventStream(query, headers = {}) {
  const [response] = await once(request(`${gateway.url}/v1/watch?${query}`, { headers }).end(), 'response');
  onTestFinished(() => response.destroy());
  let text = '';
  response.setEncoding('utf8').on('data', (chunk) => {
    text += chunk;
  });
  const events = () =>
    [...text.matchAll(/id: (.*)\ndata: ([^\n]*)\n\n/g)].map(([, id, data]) => ({ id, ...JSON.parse(data) }));
  return {
    first: (count) => until(`${count} events have come`, () => events().length >= count && events()),
    idFrom: (revision) =>
      until(`an id has reached ${revision}`, () =>
        [...text.matchAll(/id: (.*)\n/g)]
          .map(([, id]) => id)
          .find((id) => Number.parseInt(id, 10) >= revision),
      ),
  };
}

/** Starts a command, and waits for it to print something that matches. */
function command(...args) {
  const child = spawn(process.execPath, [
    COMMAND_PATH,
    ...args,
    '--keys',
    cluster.keysDir,
    '--timeout',
    '90',
  ]);
  onTestFinished(() => child.kill('SIGKILL'));
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => {
      output += chunk;
    });
  const stop = async () => {
    child.kill('SIGINT');
    return (await once(child, 'exit'))[0];
  };
  return { stop, prints: (pattern) => until(`it prints ${pattern}`, () => pattern.exec(output)) };
}

beforeAll(async () => {
  cluster = await launchCluster({ app: join(ROOT, 'examples/substation/breakers.js') });
  gateway = await open();
});

afterAll(async () => {
  await gateway?.close();
  await cluster?.stop();
});

test('the examples in the docs run', async () => {
  const [example] = examplesIn('gateway.md', 'sh');
  await readersFolder(cluster, 'test').shell(example.replaceAll('http://127.0.0.1:7080', gateway.url));
});

test('any key and value comes back unchanged', async () => {
  const cases = [
    ['a/../b c+d?e=f&g#%', { value: '\ufeff名\u0000🔑\r\n' }],
    ['..', { value: '' }],
    ['🔑\n', { valueBase64: '/wCA' }],
  ];
  for (const [key, value] of cases) {
    const encoded = encodeURIComponent(key);
    const { revision } = (await http('PUT', `/v1/kv/${encoded}`, value)).body;
    const entry = { key, ...value, revision };
    expect((await http('GET', `/v1/kv/?key=${encoded}&consistency=local`)).body).toEqual(entry);
    expect((await http('GET', `/v1/kv?prefix=${encoded}`)).body).toEqual({ entries: [entry], more: false });
    const stream = await eventStream(`prefix=${encoded}&fromRevision=1`);
    expect(await stream.first(1)).toEqual([{ id: `${revision}.1`, type: 'put', ...entry }]);
    expect((await http('DELETE', `/v1/kv/${encoded}`)).body.deleted).toBe(true);
    expect((await http('GET', `/v1/kv/${encoded}`)).status).toBe(404);
  }
  await http('PUT', '/v1/kv/raw', Buffer.of(255, 0), { 'content-type': RAW });
  expect((await http('GET', '/v1/kv/raw', undefined, { accept: RAW })).body).toEqual(Buffer.of(255, 0));
});

test('a stream resumes in the middle of a transaction, and a list after any key', async () => {
  const live = await eventStream('prefix=t/');
  await http('POST', '/v1/txn', { put: ['t/1', 't/2', 't/3'].map((key) => ({ key, value: '' })) });
  await http('DELETE', '/v1/kv/t/1');
  const events = await live.first(4);
  const resumed = await eventStream('prefix=t/', { 'last-event-id': events[1].id });
  expect(await resumed.first(2)).toEqual(events.slice(2));
  expect((await http('GET', '/v1/kv?prefix=t/&limit=1')).body).toMatchObject({
    entries: [{ key: 't/2' }],
    more: true,
  });
  expect((await http('GET', '/v1/kv?prefix=t/&after=t/2')).body).toMatchObject({
    entries: [{ key: 't/3' }],
    more: false,
  });
});

test('an idempotency key holds for concurrent retries, and through another gateway', async () => {
  const second = await open();
  onTestFinished(() => second.close());
  const add = (amount, through) =>
    http('POST', '/v1/add', { key: 'n', amount }, { 'idempotency-key': 'k' }, through);
  const [first, ...repeats] = await Promise.all([add(1, gateway), add(1, gateway), add(1, second)]);
  expect([first.body.total, repeats]).toEqual([1, [first, first]]);
  expect((await add(2, second)).status).toBe(409);
});

test('the state machine and status are served, as is every route that the OpenAPI file names', async () => {
  const invoked = await http('POST', '/v1/invoke?receipt=true', { close: 'earth' });
  expect(invoked.body).toMatchObject({ result: { moved: true }, receipt: { version: 1 } });
  expect((await http('POST', '/v1/invoke', { close: 'disconnector' })).status).toBe(422);
  expect((await http('POST', '/v1/query', 'null')).body.result.earth.closed).toBe(true);
  expect((await http('GET', '/v1/status')).body.servers).toHaveLength(4);
  const { paths } = (await http('GET', '/openapi.json')).body;
  for (const [path, { parameters: _, ...methods }] of Object.entries(paths)) {
    const { body } = await http('PATCH', path);
    expect(body.error.message).toBe(
      `This route takes ${Object.keys(methods).join(', ').toUpperCase().replace('GET', 'GET, HEAD')}.`,
    );
  }
});

test.each([
  ['PUT', '/v1/kv/bad', '{"value": ', 400, /not JSON/],
  ['PUT', '/v1/kv/bad', Buffer.of(34, 255, 34), 400, /not UTF-8/],
  ['PUT', '/v1/kv/bad', { value: 7 }, 400, /a string/],
  ['PUT', '/v1/kv/bad', { valueBase64: '!!' }, 400, /base64/],
  ['PUT', '/v1/kv/bad', '{"value": "\\ud800"}', 400, /surrogate/],
  ['PUT', '/v1/kv/%ff', { value: '' }, 400, /percent-encoded/],
  ['PUT', '/v1/kv/bad?reciept=true', { value: '' }, 400, /no parameter "reciept"/],
  ['POST', '/v1/txn', { expects: [], put: [{ key: 'bad', value: '' }] }, 400, /no field "expects"/],
  ['POST', '/v1/add', { key: 'bad', amount: '1' }, 400, /whole number/],
  ['GET', '/v1/watch?fromRevision=-1', undefined, 400, /whole number/],
  ['PUT', '/v1/kv/bad', { value: 'x'.repeat(2 ** 20 + 1) }, 413, /1048576 bytes/],
  ['GET', '/dashboard/../cluster.json', undefined, 404, /no route/],
  ['POST', '/dashboard/attack', { name: 'crash' }, 403, /operator/],
])('%s %s is refused with its cause (%#)', async (method, path, body, status, cause) => {
  expect(await http(method, path, body)).toMatchObject({
    status,
    body: { error: { message: expect.stringMatching(cause) } },
  });
  expect((await http('GET', '/v1/kv/bad')).status).toBe(404);
});

test('an oversized body gets 413, with or without a declared length', async () => {
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    const { status, body } = await http('PUT', '/v1/kv/bad', Buffer.alloc(20 * 2 ** 20), headers);
    expect([status, body.error.message]).toEqual([413, expect.stringMatching(/4 MiB/)]);
  }
});

test('other origins and hosts are refused, and so is a wrong token', async () => {
  const statusWith = async (headers, through = gateway) =>
    (await http('GET', '/v1/status', undefined, headers, through)).status;
  const strangers = [
    { origin: 'http://other.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { host: 'other.example', origin: 'http://other.example' },
    { host: '127.0.0.1.other.example' },
    { 'sec-fetch-site': 'cross-site' },
  ];
  for (const headers of strangers) expect(await statusWith(headers)).toBe(403);
  expect(await statusWith({ origin: gateway.url })).toBe(200);
  const locked = await open({ token: TOKEN, allowedHosts: ['proxy.example'] });
  onTestFinished(() => locked.close());
  expect(await statusWith({}, locked)).toBe(401);
  expect(await statusWith({ authorization: `Bearer ${TOKEN}x` }, locked)).toBe(401);
  expect(await statusWith({ authorization: `Bearer ${TOKEN}`, host: 'proxy.example' }, locked)).toBe(200);
});

test('only loopback may be bound without a token', () => {
  for (const host of ['0.0.0.0', '::', '', '127.0.0.1.example'])
    expect(() => new Guard(host, [], undefined)).toThrow(/TOKEN/);
  expect(() => new Guard('0.0.0.0', [], 'short')).toThrow(/at least 16/);
});

test('the gateway and watch commands run until they are interrupted', async () => {
  const [served, watching] = [command('gateway', '--port', '0'), command('watch', 'cli/')];
  const [url] = await served.prints(/http:\S+(?=\n)/);
  await watching.prints(/Watching/);
  await http('PUT', '/v1/kv/cli/a', { value: 'one\ntwo' }, {}, { url });
  await watching.prints(/^\d+\tput\tcli\/a\tone\\x0atwo$/m);
  const taken = await cluster.run('gateway', '--port', new URL(url).port);
  expect(taken).toMatchObject({ status: 1, stderr: expect.stringMatching(/in use/) });
  expect([await served.stop(), await watching.stop()]).toEqual([0, 0]);
});

test('types, weights, HEAD and URLs are read as HTTP has them', async () => {
  const bytes = Buffer.from('{"value": "not this"}');
  await http('PUT', '/v1/kv/typed', bytes, { 'content-type': 'Application/Octet-Stream ; charset=binary' });
  const got = async (accept) => (await http('GET', '/v1/kv/typed', undefined, { accept })).body;
  for (const accept of [
    `${RAW}, */*`,
    `text/html, ${RAW};q=0.9, */*;q=0.8`,
    'application/json;q=0, */*',
    RAW.toUpperCase(),
  ])
    expect(await got(accept), accept).toEqual(bytes);
  for (const accept of [
    '*/*',
    'text/html',
    `${RAW};q=0`,
    `${RAW}; q=0.5, application/*`,
    `a/b;c="x,${RAW};"`,
  ])
    expect(await got(accept), accept).toMatchObject({ value: bytes.toString() });

  const head = (path) => fetch(`${gateway.url}${path}`, { method: 'HEAD', headers: { accept: RAW } });
  expect((await head('/v1/kv/typed')).headers.get('content-length')).toBe(String(bytes.length));
  const paths = ['/', '/v1/status', '/v1/watch', '/v1/kv/absent', '/v1/add'];
  expect((await Promise.all(paths.map(head))).map(({ status }) => status)).toEqual([200, 200, 200, 404, 405]);
  expect((await http('GET', `${gateway.url}/v1/kv/typed`)).status).toBe(200);

  for (const [headers, status] of [
    [{ 'content-encoding': 'gzip' }, 415],
    [{ 'if-none-match': '*' }, 400],
  ])
    expect((await http('PUT', '/v1/kv/typed', { value: 'lost' }, headers)).status).toBe(status);
  expect(await got(RAW)).toEqual(bytes);
});

/** Sends these bytes as they are. */
function rawConnection(...pieces) {
  const socket = connect(new URL(gateway.url).port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => socket.destroy());
  let text = '';
  socket.on('data', (chunk) => {
    text += chunk;
  });
  const sent = new Promise((resolve) =>
    socket.write(Buffer.concat(pieces.map((piece) => Buffer.from(piece, 'latin1'))), resolve),
  );
  return { socket, sent, receives: (pattern) => until(`${pattern} has come`, () => pattern.exec(text)) };
}

const message = (line, body = '') =>
  `${line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

test('unescaped bytes in a URL are UTF-8, or are refused', async () => {
  const put = (key) =>
    rawConnection(message(`PUT /v1/kv/?key=${key}`, '{"value": ""}')).receives(/^HTTP\S+ (\d+)/);
  expect((await put('caf\xe9'))[1]).toBe('400');
  // Later versions of Node refuse these bytes themselves.
  const [, status] = await put('caf\xc3\xa9');
  const { entries } = (await http('GET', '/v1/kv?prefix=caf')).body;
  expect(entries.map(({ key }) => key)).toEqual(status === '200' ? ['café'] : []);
});

test('pipelined requests take effect in their order', async () => {
  const puts = Array.from({ length: 5 }, (_, count) => message('PUT /v1/kv/piped', `{"value": "${count}"}`));
  const [, value] = await rawConnection(...puts, message('GET /v1/kv/piped?consistency=local')).receives(
    /"value":"(\d)"/,
  );
  expect(value).toBe('4');
});

test('bodies behind a stream, or cut short, leave the gateway its room', async () => {
  const large = message('POST /v1/query', 'null'.padEnd(4 * 2 ** 20));
  for (const pieces of [[message('GET /v1/watch?prefix=none'), large], [large.slice(0, -1)]]) {
    for (let count = 0; count < 34; count++) {
      const { socket, sent } = rawConnection(...pieces);
      await sent;
      await (pieces.length > 1 ? http('GET', '/openapi.json') : undefined);
      socket.destroy();
    }
    const probe = async () => (await rawConnection(large).receives(/^HTTP\S+ (\d+)/))[1];
    await until('a large body is taken', async () => (await probe()) === '200', 20_000);
  }
});

test('a quiet stream can resume after its start is trimmed, and one from there gets 410', async () => {
  const quiet = await eventStream('prefix=quiet/');
  const first = await quiet.idFrom(0);
  const client = await cluster.connect();
  let revision;
  for (let count = 0; count < 17; count++)
    ({ revision } = await client.put('filler', Buffer.alloc(1_000_000)));
  const resumed = await eventStream('prefix=quiet/', { 'last-event-id': await quiet.idFrom(revision) });
  await client.put('quiet/a', '');
  expect(await resumed.first(1)).toMatchObject([{ key: 'quiet/a' }]);

  const gone = { status: 410, body: { error: { code: 'TRIMMED' } } };
  expect(await http('GET', '/v1/watch?fromRevision=1')).toMatchObject(gone);
  expect(await http('GET', '/v1/watch', undefined, { 'last-event-id': first })).toMatchObject(gone);
  expect(await cluster.run('watch', '--from', '1')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^redoubt: TRIMMED/),
  });
});

test('the dashboard, opened late, dates what happened while nobody looked', async () => {
  const surveys = vi.spyOn(ControlClient.prototype, 'survey');
  onTestFinished(() => surveys.mockRestore());
  await cluster.launcher.kill('east-4');
  const before = surveys.mock.calls.length;
  await until('it has looked twice by itself', () => surveys.mock.calls.length >= before + 2);
  const openedAt = Date.now();
  const { timeline } = (await http('GET', '/dashboard/state')).body;
  expect(timeline.find(({ text }) => text.startsWith('east-4 is down')).at).toBeLessThan(openedAt - 1000);
});
