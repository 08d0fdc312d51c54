// Who may use the gateway. It holds a client's key, so a web page that its user happens to visit must get
// nothing from it: neither directly (the origin) nor by pointing a name of its own at it (the host).
import { hash, timingSafeEqual } from 'node:crypto';
import { isIP } from 'node:net';
import { InputError, quote } from '../topology/input-error.js';
import { type Exchange, HttpError } from './http.js';

const MIN_TOKEN_CHARACTERS = 16;
const HOST_HEADER = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?$/;

function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));
}

export class Guard {
  private readonly names: Set<string>;
  private readonly isExposed: boolean;

  /** Throws an InputError if the gateway would be open to other machines. */
  constructor(
    bindHost: string,
    allowedHosts: readonly string[],
    private readonly token: string | undefined,
  ) {
    this.isExposed = !isLoopback(bindHost);
    this.names = new Set([bindHost, ...allowedHosts].map((name) => name.toLowerCase()));
    if (this.isExposed && token === undefined) {
      throw new InputError(
        `Whoever can reach ${quote(bindHost)} could use this client's key. Set REDOUBT_GATEWAY_TOKEN, or bind to 127.0.0.1.`,
      );
    }
    if (token !== undefined && (token.length < MIN_TOKEN_CHARACTERS || !/^[!-~]+$/.test(token))) {
      throw new InputError(
        `A token needs at least ${MIN_TOKEN_CHARACTERS} ASCII characters, and no spaces. Make one with "openssl rand -hex 16".`,
      );
    }
  }

  checkSource(exchange: Exchange): void {
    const host = exchange.header('host')?.toLowerCase() ?? '';
    const match = HOST_HEADER.exec(host);
    const name = match?.[1] ?? match?.[2];
    const isOurs =
      name !== undefined && (isLoopback(name) || this.names.has(name) || (this.isExposed && isIP(name) > 0));
    if (!isOurs) {
      throw new HttpError(
        403,
        'FORBIDDEN',
        `This gateway does not answer as ${quote(host)}. See --allow-host.`,
      );
    }
    const origin = exchange.header('origin');
    const isSameOrigin = origin === undefined || origin === `http://${host}` || origin === `https://${host}`;
    // A browser sends no origin with an image or a script, but it still says who asked.
    const isEmbedded = ['cross-site', 'same-site'].includes(exchange.header('sec-fetch-site') ?? '');
    const isLinkToDashboard = exchange.path === '/' && exchange.header('sec-fetch-dest') === 'document';
    if (!isSameOrigin || (isEmbedded && !isLinkToDashboard)) {
      throw new HttpError(403, 'FORBIDDEN', 'This gateway does not answer pages from other origins.');
    }
  }

  checkToken(exchange: Exchange): void {
    if (this.token === undefined) return;
    const given = /^Bearer +(\S+)$/i.exec(exchange.header('authorization') ?? '')?.[1] ?? '';
    if (timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', this.token, 'buffer'))) return;
    exchange.response.setHeader('www-authenticate', 'Bearer');
    throw new HttpError(401, 'UNAUTHORIZED', 'Send the gateway\'s token, as "Authorization: Bearer TOKEN".');
  }
}
