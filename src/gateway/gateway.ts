// An HTTP server in front of one verifying client. Its callers trust it, and act with its client's key.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { openClient } from '../client/open.js';
import type { ConnectOptions } from '../client/types.js';
import { formatAddress } from '../net/addresses.js';
import { ControlClient } from '../server/control-client.js';
import { errorCode, InputError, quote } from '../topology/input-error.js';
import { callRoutes } from './api.js';
import { Connection } from './connection.js';
import { type AttackControl, dashboardRoutes, fileRoutes } from './dashboard.js';
import { streamEvents } from './event-stream.js';
import { Guard } from './guard.js';
import { type BodyBudget, Exchange, type Handler, HttpError, type Routes, toHttpError } from './http.js';
import { Monitor } from './monitor.js';

const MAX_CONNECTIONS = 2048;
const HEADERS_TIMEOUT_MS = 10_000;
const REQUEST_TIMEOUT_MS = 60_000;
const WATCH_START_MS = 10_000;
const SAFETY_HEADERS = new Map([
  ['cache-control', 'no-store'],
  [
    'content-security-policy',
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  ],
  ['cross-origin-resource-policy', 'same-origin'],
  ['x-content-type-options', 'nosniff'],
]);

export interface GatewayOptions extends ConnectOptions {
  /** 0 takes any free port. */
  port: number;
  /** Default: 127.0.0.1. Anything but a loopback address needs a token. */
  host?: string;
  token?: string;
  /** Names that it answers to, besides its addresses. */
  allowedHosts?: readonly string[];
  attacks?: AttackControl;
}

export interface Gateway {
  url: string;
  close(): Promise<void>;
}

function handlerFor(routes: Routes, { path, request, response }: Exchange): Handler | undefined {
  const found = Object.entries(routes).find(([pattern]) =>
    pattern.endsWith('*') ? path.startsWith(pattern.slice(0, -1)) : path === pattern,
  );
  if (!found) return undefined;
  const [, own] = found;
  // Node leaves the body out of a response to HEAD.
  const methods = own.GET ? { GET: own.GET, HEAD: own.GET, ...own } : own;
  const handler = methods[request.method ?? ''];
  if (handler) return handler;
  const allowed = Object.keys(methods).join(', ');
  response.setHeader('allow', allowed);
  throw new HttpError(405, 'METHOD_NOT_ALLOWED', `This route takes ${allowed}.`);
}

async function serve(exchange: Exchange, guard: Guard, files: Routes, routes: Routes): Promise<void> {
  const { response } = exchange;
  // An earlier response on this connection may have set a limit.
  exchange.request.socket.setTimeout(0);
  for (const [name, value] of SAFETY_HEADERS) response.setHeader(name, value);
  try {
    guard.checkSource(exchange);
    const serveFile = handlerFor(files, exchange);
    if (!serveFile) guard.checkToken(exchange);
    const handler = serveFile ?? handlerFor(routes, exchange);
    if (!handler)
      throw new HttpError(
        404,
        'NO_SUCH_ROUTE',
        `There is no route ${quote(exchange.path)}. See /openapi.json.`,
      );
    await handler(exchange);
  } catch (error) {
    const { status, code, message } = toHttpError(error);
    if (response.headersSent) response.destroy();
    else exchange.sendJson({ error: { code, message } }, status);
  }
}

async function listen(server: Server, host: string, port: number): Promise<string> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const address = formatAddress({ host, port });
    if (errorCode(error) === 'EADDRINUSE')
      throw new Error(`${address} is in use. Choose another --port.`, { cause: error });
    throw new InputError(`Cannot listen on ${address} (${errorCode(error)}). Check --host and --port.`);
  }
  const isWildcard = host === '0.0.0.0' || host === '::';
  return `http://${formatAddress({ host: isWildcard ? '127.0.0.1' : host, port: (server.address() as AddressInfo).port })}`;
}

export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { host = '127.0.0.1', allowedHosts = [] } = options;
  const guard = new Guard(host, allowedHosts, options.token);
  const control = new ControlClient(options.keys);
  const client = await openClient(options);
  const monitor = new Monitor(client, control);
  const files = fileRoutes();
  const connections = new WeakMap<Socket, Connection>();
  const routes: Routes = {
    ...callRoutes(client),
    '/v1/watch': {
      GET(exchange) {
        // A stream has no end, so it is its connection's last response.
        exchange.response.setHeader('connection', 'close');
        connections.get(exchange.request.socket)?.takeNoMore();
        return streamEvents(client, exchange, options.timeoutMs ?? WATCH_START_MS);
      },
    },
    '/v1/status': { GET: async (exchange) => exchange.sendJson(await monitor.status()) },
    ...dashboardRoutes(control.cluster, monitor, options.attacks),
  };
  const budget: BodyBudget = { heldBytes: 0 };
  const timeouts = { headersTimeout: HEADERS_TIMEOUT_MS, requestTimeout: REQUEST_TIMEOUT_MS };
  const server = createServer(timeouts, (request, response) => {
    connections.get(request.socket)?.accept(new Exchange(request, response, budget));
  });
  const pipelined = { heldBytes: 0 };
  const handle: Handler = (exchange) => serve(exchange, guard, files, routes);
  server.on('connection', (socket) => connections.set(socket, new Connection(socket, pipelined, handle)));
  server.maxConnections = MAX_CONNECTIONS;

  const close = async (): Promise<void> => {
    monitor.close();
    control.close();
    await client.close();
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  };
  try {
    const url = await listen(server, host, options.port);
    void monitor.followHealth();
    return { url, close };
  } catch (error) {
    await close();
    throw error;
  }
}
