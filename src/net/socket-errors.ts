// The operating system's and OpenSSL's errors, in words that say what to do.
import type { Server } from 'node:net';
import type { Address } from '../topology/topology.js';
import { formatAddress } from './addresses.js';

/** Room for a thousand clients that connect at once. */
const LISTEN_BACKLOG = 2048;

function explainListen(error: NodeJS.ErrnoException, address: Address): string {
  switch (error.code) {
    case 'EADDRINUSE':
      return (
        `port ${address.port} is in use. Stop what holds it (another run of this cluster, perhaps), ` +
        'or use a topology with another basePort.'
      );
    case 'EACCES':
      return `this user may not open port ${address.port}. Choose a port above 1023.`;
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return `${address.host} is not an address of this machine. Run it on that host, or pass --listen HOST:PORT.`;
    default:
      return error.message;
  }
}

/** Later errors come from accepting, when descriptors run out, say. The server goes on listening. */
export function listenOn(server: Server, address: Address): Promise<void> {
  return new Promise((resolve, reject) => {
    server.on('error', (error) => {
      reject(new Error(`Cannot listen on ${formatAddress(address)}: ${explainListen(error, address)}`));
    });
    server.listen({ ...address, backlog: LISTEN_BACKLOG }, resolve);
  });
}

export function wasHungUpOn({ code }: NodeJS.ErrnoException): boolean {
  return code === 'ECONNRESET' || code === 'EPIPE';
}

export function explainDial(error: NodeJS.ErrnoException): string {
  const code = error.code ?? '';
  if (code === 'ECONNREFUSED') return 'nothing is listening there';
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return 'its name does not resolve';
  if (wasHungUpOn(error)) return 'it closed the connection during the handshake';
  if (code === 'EPROTO') return 'it does not speak TLS, or refused this certificate';
  if (code === 'CERT_NOT_YET_VALID' || code === 'CERT_HAS_EXPIRED') {
    return "its certificate is not valid on this machine's date; check the clock";
  }
  if (/CERT|UNABLE_TO_VERIFY|UNKNOWN_CA/.test(code)) {
    return 'it holds keys from another cluster, or another dealing; use the keys that it was started with';
  }
  return error.message || code;
}
