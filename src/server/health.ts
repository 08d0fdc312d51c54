// `/healthz`, `/readyz` and `/metrics`, over plain HTTP. Anyone who can reach the port can read them, so
// it is opened only on request, and it holds few connections, briefly.
import { createServer, type ServerResponse } from 'node:http';
import { listenOn } from '../net/socket-errors.js';
import type { Address, Topology } from '../topology/topology.js';
import type { Host } from './host.js';
import { Metrics } from './metrics.js';

const CONNECTION_LIFE_MS = 5000;

function answer(
  response: ServerResponse,
  status: number,
  body: string,
  type = 'text/plain; charset=utf-8',
): void {
  response.writeHead(status, { 'content-type': type, connection: 'close' }).end(body);
}

/** Resolves with the function that stops it. */
export async function serveHealth(
  topology: Topology,
  host: Host,
  address: Address,
  maxConnections: number,
): Promise<() => void> {
  const metrics = new Metrics(topology, host);
  const server = createServer(async (request, response) => {
    const path = request.url?.split('?')[0];
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      answer(response.setHeader('allow', 'GET, HEAD'), 405, 'Use GET.\n');
    } else if (path === '/healthz') {
      answer(response, 200, 'ok\n');
    } else if (path === '/readyz') {
      const { ready, phase, diskFailure } = host.status();
      if (ready) answer(response, 200, 'ok\n');
      else answer(response, 503, diskFailure === undefined ? `${phase}\n` : 'cannot write to its disk\n');
    } else if (path === '/metrics') {
      answer(response, 200, await metrics.render(), metrics.contentType);
    } else {
      answer(response, 404, 'There is /healthz, /readyz and /metrics.\n');
    }
  });
  server.maxConnections = maxConnections;
  server.maxRequestsPerSocket = 1;
  server.on('connection', (socket) => {
    const deadline = setTimeout(() => socket.destroy(), CONNECTION_LIFE_MS);
    socket.once('close', () => clearTimeout(deadline));
  });
  await listenOn(server, address);
  return () => {
    server.close();
    server.closeAllConnections();
  };
}
