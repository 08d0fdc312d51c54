// Channels over WebSockets and mutual TLS. Both ends trust the dealer's authority and nothing else, and
// a party's identity comes from its certificate alone.
import { constants } from 'node:crypto';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer, type LookupFunction, type Server } from 'node:net';
import {
  connect,
  createSecureContext,
  type PeerCertificate,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import { type ClientOptions, WebSocket, WebSocketServer } from 'ws';
import { at } from '../base/at.js';
import type { Cluster } from '../topology/key-folder.js';
import { describeParty, type Party, partyOfCommonName } from '../topology/party.js';
import type { Address } from '../topology/topology.js';
import { formatAddress, readAddresses } from './addresses.js';
import { ADMISSION_LIMITS, Admission, HANDSHAKE_TIMEOUT_MS } from './admission.js';
import { type Channel, CrowdedError, type Lane, mayUse, type Transport } from './channel.js';
import { type DescriptorShares, UNLIMITED } from './descriptors.js';
import { inTurn } from './dial-gate.js';
import { difference, fromHeaders, type Greeting, greetingFor, toHeaders } from './handshake.js';
import { freshLookup, type Resolver } from './lookup.js';
import { nodeName, nodeOfParty, partyOfNode } from './nodes.js';
import { Seats } from './seats.js';
import { SOCKET_OPTIONS, SocketChannel, TICK_MS } from './socket-channel.js';
import { explainDial, listenOn, wasHungUpOn } from './socket-errors.js';

const FORBIDDEN = 403;
const NO_ROOM = 503;

export interface Credentials {
  cert: string;
  key: string;
}

export interface TlsOptions {
  cluster: Cluster;
  tls: Credentials;
  /** By node number. */
  addresses: Address[];
  /** Where a node listens. */
  listen?: Address;
  /** Hears of each party that proved who it is, and was still turned away. */
  refused?: (who: string, reason: string) => void;
  /** What a listener may spend on callers, which may change while it runs. */
  descriptors?: () => DescriptorShares;
  resolver?: Resolver;
}

/** A transport for a client or the operator, with any overrides of addresses applied. */
export function openTransport(keysDir: string, cluster: Cluster, tls: Credentials): Transport {
  return new TlsTransport({ cluster, tls, addresses: readAddresses(cluster.topology, keysDir) });
}

export class TlsTransport implements Transport {
  private readonly greeting: Greeting;
  private readonly context: SecureContext;
  private readonly lookup: LookupFunction;
  private readonly channels = new Set<SocketChannel>();
  private readonly dialling = new Set<WebSocket>();
  private readonly ticker: NodeJS.Timeout;
  private listening: { server: Server; admission: Admission } | undefined;
  private shares = UNLIMITED;
  private readonly seats = new Seats(UNLIMITED.callers);
  private isClosed = false;

  constructor(private readonly options: TlsOptions) {
    this.greeting = greetingFor(options.cluster.topology);
    this.context = createSecureContext(this.tlsSettings());
    this.lookup = freshLookup(options.resolver);
    this.ticker = setInterval(() => {
      for (const channel of this.channels) channel.tick();
      this.refreshShares();
    }, TICK_MS).unref();
  }

  async listen(accept: (channel: Channel) => void): Promise<void> {
    const address = this.options.listen;
    if (!address) throw new Error('This transport was given no address to listen on');
    const https = createHttpsServer({ ...this.tlsSettings(), requestCert: true, rejectUnauthorized: true });
    const { seats } = this;
    this.refreshShares();
    const admission = new Admission(
      (socket) => https.emit('connection', socket),
      ADMISSION_LIMITS,
      () => this.shares.handshakes + this.shares.callers - seats.size,
    );
    const upgrader = new WebSocketServer({ ...SOCKET_OPTIONS, noServer: true, clientTracking: false });
    upgrader.on('headers', (lines) => lines.push(...this.greetingLines()));

    https.on('request', (request) => request.socket.destroy());
    https.on('upgrade', (request: IncomingMessage, socket: TLSSocket, head: Buffer) => {
      socket.on('error', () => socket.destroy());
      const caller = this.screen(request, socket);
      if (!caller) return;
      const { party, lane, run } = caller;
      const who = describeParty(party, this.options.cluster.topology);
      const group = lane === 'client' || lane === 'control' ? `${lane} ${who}` : undefined;
      if (group && !seats.makeRoom(group, performance.now())) {
        const reason = `the limit on open files leaves room for ${this.shares.callers} clients. Raise it (ulimit -n)`;
        this.turnAway(socket, NO_ROOM, who, reason);
        return;
      }
      upgrader.handleUpgrade(request, socket, head, (webSocket) => {
        admission.admit(socket);
        const channel = this.track(webSocket, socket, party, lane, run);
        if (group) webSocket.once('close', seats.take(group, channel));
        accept(channel);
      });
    });

    const server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) =>
      admission.arrive(socket),
    );
    this.listening = { server, admission };
    await listenOn(server, address);
  }

  dial(node: number, lane: Lane, signal: AbortSignal): Promise<Channel> {
    const address = at(this.options.addresses, node);
    return inTurn(formatAddress(address), () => this.handshake(node, address, lane, signal));
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.ticker);
    this.listening?.server.close();
    this.listening?.admission.close();
    for (const webSocket of this.dialling) webSocket.terminate();
    for (const channel of this.channels) channel.close();
  }

  private refreshShares(): void {
    this.shares = this.options.descriptors?.() ?? UNLIMITED;
    this.seats.resize(this.shares.callers);
  }

  private handshake(node: number, address: Address, lane: Lane, signal: AbortSignal): Promise<Channel> {
    const { topology } = this.options.cluster;
    return new Promise((resolve, reject) => {
      if (this.isClosed || signal.aborted) throw new Error('The attempt to connect was given up');
      const socket = this.connectTo(node, address);
      const webSocket = new WebSocket(`wss://redoubt/${lane}`, {
        ...SOCKET_OPTIONS,
        headers: toHeaders(this.greeting),
        createConnection: () => socket,
        // Masking protects proxies that can read the stream, and under TLS there are none.
        generateMask: (mask) => mask.fill(0),
      } as ClientOptions);

      const settle = (): void => {
        clearTimeout(deadline);
        signal.removeEventListener('abort', giveUp);
        this.dialling.delete(webSocket);
      };
      const fail = (reason: string, Failure: new (message: string) => Error = Error): void => {
        if (!this.dialling.has(webSocket)) return;
        settle();
        reject(
          new Failure(`Cannot reach ${nodeName(topology, node)} at ${formatAddress(address)}: ${reason}`),
        );
        webSocket.terminate();
      };
      const giveUp = (): void => fail('it did not answer in time');
      const deadline = setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS);
      signal.addEventListener('abort', giveUp);
      this.dialling.add(webSocket);

      webSocket.on('error', (error) => fail(explainDial(error), wasHungUpOn(error) ? CrowdedError : Error));
      webSocket.on('unexpected-response', (_, { headers, statusCode }) => {
        const refusal =
          statusCode === NO_ROOM
            ? 'it has no room for more clients; raise its limit on open files'
            : `this key may not use its ${lane} lane`;
        fail(difference(this.greeting, fromHeaders(headers)) ?? refusal);
      });
      webSocket.on('upgrade', ({ headers }) => {
        const theirs = fromHeaders(headers);
        const mismatch = difference(this.greeting, theirs);
        if (mismatch) fail(mismatch);
        webSocket.once('open', () => {
          settle();
          resolve(this.track(webSocket, socket, partyOfNode(topology, node), lane, theirs.run));
        });
      });
    });
  }

  private tlsSettings() {
    const { cluster, tls } = this.options;
    const { cert, key } = tls;
    return {
      ca: cluster.ca,
      cert,
      key,
      minVersion: 'TLSv1.3',
      secureOptions: constants.SSL_OP_NO_TICKET,
    } as const;
  }

  private connectTo(node: number, address: Address): TLSSocket {
    const { topology } = this.options.cluster;
    const socket = connect({
      ...address,
      secureContext: this.context,
      lookup: this.lookup,
      rejectUnauthorized: true,
      checkServerIdentity: (_, certificate) => {
        const party = this.partyIn(certificate);
        if (party && nodeOfParty(topology, party) === node) return undefined;
        const holder = party ? describeParty(party, topology) : 'an unknown party';
        return new Error(`the certificate there is that of ${holder}; check the addresses`);
      },
    });
    return socket.setNoDelay(true);
  }

  private partyIn(certificate: PeerCertificate | null): Party | undefined {
    return partyOfCommonName(certificate?.subject?.CN, this.options.cluster.topology);
  }

  /** Who is calling and what for; or undefined, once it has been turned away. */
  private screen(
    request: IncomingMessage,
    socket: TLSSocket,
  ): { party: Party; lane: Lane; run: string } | undefined {
    const party = socket.authorized ? this.partyIn(socket.getPeerCertificate()) : undefined;
    const lane = request.url?.slice(1) as Lane;
    const theirs = fromHeaders(request.headers);
    const mismatch = difference(this.greeting, theirs);
    if (party && !mismatch && mayUse(party, lane)) return { party, lane, run: theirs.run };

    const who = party ? describeParty(party, this.options.cluster.topology) : 'an unknown party';
    this.turnAway(socket, FORBIDDEN, who, mismatch ?? 'its key does not allow what it asked for');
    return undefined;
  }

  private turnAway(socket: TLSSocket, status: number, who: string, reason: string): void {
    this.options.refused?.(who, reason);
    const lines = [
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
      'connection: close',
      ...this.greetingLines(),
    ];
    socket.end(`${lines.join('\r\n')}\r\n\r\n`, () => socket.destroy());
  }

  private greetingLines(): string[] {
    return Object.entries(toHeaders(this.greeting)).map((header) => header.join(': '));
  }

  private track(
    webSocket: WebSocket,
    socket: TLSSocket,
    remote: Party,
    lane: Lane,
    run: string,
  ): SocketChannel {
    const channel = new SocketChannel(webSocket, socket, remote, lane, run);
    this.channels.add(channel);
    webSocket.once('close', () => this.channels.delete(channel));
    return channel;
  }
}
