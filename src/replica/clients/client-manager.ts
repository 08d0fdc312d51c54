// One server's dealings with its clients: it checks and queues their requests, and routes answers back.
// Nothing here is replicated. A connection submits and hears only as the identity that it authenticated.

import { at } from '../../base/at.js';
import { dropOldest } from '../../base/bounded.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import type { ClientMessage, ServerMessage } from '../../service/client-protocol.js';
import { receiptClient } from '../../service/receipt-statement.js';
import {
  isLocalRead,
  isSignedBy,
  parseRequest,
  type Request,
  requestBody,
  requestHeading,
} from '../../service/request.js';
import type { Outcome, Service } from '../../service/service.js';
import type { Topology } from '../../topology/topology.js';
import type { Reply } from '../contract.js';
import { MAX_RECEIPTS_PER_KEY } from '../machine/receipt-queue.js';
import { Echoes } from './echoes.js';
import { Outlet } from './outlet.js';
import { ReadBudget } from './read-budget.js';
import { FairQueue } from './request-queue.js';
import { Polls } from './watch-polls.js';

/** A key with this many receipts waiting for seals may ask for no more. */
export const RECEIPT_BACKLOG = 8192;
/** A client has several connections only while an old one is not yet known to be dead. */
const MAX_CONNECTIONS_PER_NONCE = 4;
const MAX_INTRODUCED_PER_KEY = 4096;
const ECHO_BYTES_PER_MS = 1024;

interface ClientConnection {
  connection: number;
  client: number;
  nonce: string | undefined;
  session: number;
  echoes: Echoes;
}

interface AwaitedReceipt {
  nonce: string;
  number: number;
  index: number;
}

/** The callers that hold one key, and what they wait for. */
interface Directory {
  byNonce: Map<string, ClientConnection[]>;
  bySession: Map<number, ClientConnection[]>;
  /** By statement. Past the bound the oldest is forgotten, and its client's retry asks for it again. */
  receipts: Map<string, AwaitedReceipt[]>;
  /** By request number: how many requests that this server introduced have yet to be answered. */
  introduced: Map<number, number>;
}

function enrol<K>(index: Map<K, ClientConnection[]>, key: K, caller: ClientConnection): void {
  index.set(key, [...(index.get(key) ?? []), caller].slice(-MAX_CONNECTIONS_PER_NONCE));
}

function strike<K>(index: Map<K, ClientConnection[]>, key: K, caller: ClientConnection): void {
  const rest = index.get(key)?.filter((other) => other !== caller) ?? [];
  if (rest.length > 0) index.set(key, rest);
  else index.delete(key);
}

function wantsReceipts(request: Request): boolean {
  return request.type === 'batch' && request.calls.some(({ options }) => options?.receipt);
}

export class ClientManager {
  private readonly callers = new Map<number, ClientConnection>();
  private readonly directories: Directory[];
  /** Local reads queue apart, because they must go on while the site can order nothing else. */
  private readonly ordered = new FairQueue();
  private readonly local = new FairQueue();
  private localGoesFirst = false;
  private readonly outlet = new Outlet();
  private readonly readBudget = new ReadBudget();
  private readonly echoBudget = new ReadBudget(ECHO_BYTES_PER_MS);
  private readonly polls = new Polls(this.outlet);

  constructor(
    topology: Topology,
    private readonly keys: PublicKeys,
    private readonly service: () => Service,
    private readonly waitingReceipts: (client: number) => number = () => 0,
  ) {
    this.directories = topology.clients.map(() => ({
      byNonce: new Map(),
      bySession: new Map(),
      receipts: new Map(),
      introduced: new Map(),
    }));
  }

  /** Requests that wait to be taken, local reads included. */
  get waiting(): number {
    return this.ordered.size + this.local.size;
  }

  get waitingLocal(): number {
    return this.local.size;
  }

  /** Whether `drain` left watchers unserved, and should be called again at once. */
  get hasMore(): boolean {
    return this.polls.hasMore;
  }

  /** When a key that has been made to wait may go on. */
  get wakeAt(): number {
    return Math.min(
      this.readBudget.nextRelease(this.ordered.clients),
      this.readBudget.nextRelease(this.local.clients),
      this.polls.wakeAt,
    );
  }

  /** Starts a turn. */
  advance(now: number): void {
    this.readBudget.now = now;
    this.echoBudget.now = now;
    this.polls.readBudget.now = now;
  }

  /** These connections, and no others, have so much unread that they are to get nothing large. */
  setBehind(connections: ReadonlySet<number>): void {
    this.outlet.behind = connections;
  }

  opened(connection: number, client: number): void {
    this.closed(connection);
    if (!this.directories[client]) return;
    this.callers.set(connection, { connection, client, nonce: undefined, session: 0, echoes: new Echoes() });
  }

  closed(connection: number): void {
    const caller = this.callers.get(connection);
    if (!caller) return;
    this.callers.delete(connection);
    this.stopListening(caller);
    this.ordered.dropConnection(caller.client, connection);
    this.local.dropConnection(caller.client, connection);
    this.polls.dropConnection(connection);
  }

  receive(connection: number, message: ClientMessage): void {
    const caller = this.callers.get(connection);
    if (!caller) return;
    switch (message.type) {
      case 'listen':
        this.listen(caller, message.nonce, message.session);
        break;
      case 'submit':
        this.submit(caller, message.signed);
        break;
      case 'poll':
        this.polls.add(caller.client, connection, message);
        break;
      case 'unwatch':
        this.polls.remove(connection, message.watch);
        break;
      case 'admit':
        this.send(caller, this.polls.admission(caller.client, connection, message, this.service()));
        break;
    }
  }

  /** Checked requests to order: at least one if any wait, and otherwise within both limits. */
  take(maxBytes: number, maxCount: number): Buffer[] {
    this.localGoesFirst = !this.localGoesFirst;
    const taken: Buffer[] = [];
    let room = maxBytes;
    for (const queue of this.localGoesFirst ? [this.local, this.ordered] : [this.ordered, this.local]) {
      room = queue.takeInto(taken, room, maxCount, this.readBudget.allows);
    }
    return this.noteIntroduced(taken);
  }

  /** As `take`, for when the wide area has no room: local reads alone. */
  takeLocal(maxBytes: number, maxCount: number): Buffer[] {
    const taken: Buffer[] = [];
    this.local.takeInto(taken, maxBytes, maxCount, this.readBudget.allows);
    return this.noteIntroduced(taken);
  }

  answer({ client, reply, evicted, receipts, receiptCalls, costBytes, isFirstRun }: Outcome): void {
    const { byNonce, bySession } = at(this.directories, client);
    for (const session of evicted) {
      for (const caller of bySession.get(session) ?? []) this.send(caller, { type: 'evicted', session });
    }
    if (!reply) return;
    const { nonce, number, answer } = reply;
    // Only what we introduced, or a first run, is charged: a faulty server's replays must not block a key.
    const wasAsked = this.noteAnswered(client, number) || isFirstRun;
    if (wasAsked) this.readBudget.charge(client, costBytes);
    const listeners = byNonce.get(nonce);
    if (!listeners) return;
    for (const caller of listeners) {
      if (wasAsked) this.outlet.reply(client, caller.connection, number, answer);
      else this.replyUnasked(caller, number, answer);
    }
    for (const [order, statement] of receipts.entries()) {
      this.awaitReceipt(client, statement, { nonce, number, index: at(receiptCalls, order) });
    }
  }

  receiptSealed(statement: Buffer, proof: Buffer): void {
    const key = statement.toString('latin1');
    const { byNonce, receipts } = at(this.directories, receiptClient(statement));
    for (const { nonce, number, index } of receipts.get(key) ?? []) {
      for (const caller of byNonce.get(nonce) ?? [])
        this.send(caller, { type: 'receipt', number, index, proof });
    }
    receipts.delete(key);
  }

  /** Everything to send at the end of this turn. */
  drain(): Reply[] {
    this.polls.serve(this.service);
    return this.outlet.drain();
  }

  /** Answers a repeat that we did not introduce. The client may not be waiting, so echoes are rationed. */
  private replyUnasked(
    { client, connection, echoes }: ClientConnection,
    number: number,
    answer: Buffer,
  ): void {
    const isEcho = echoes.isEcho(number, answer);
    if (isEcho && !this.echoBudget.allows(client)) return;
    if (!this.outlet.reply(client, connection, number, answer)) return;
    if (isEcho) this.echoBudget.charge(client, answer.length);
    else echoes.sent(number, answer);
  }

  private noteIntroduced(taken: Buffer[]): Buffer[] {
    for (const signed of taken) {
      const heading = requestHeading(signed);
      if (!heading) continue;
      const { introduced } = at(this.directories, heading.client);
      introduced.set(heading.number, (introduced.get(heading.number) ?? 0) + 1);
      dropOldest(introduced, MAX_INTRODUCED_PER_KEY);
    }
    return taken;
  }

  /** Whether this server introduced a request with this number. */
  private noteAnswered(client: number, number: number): boolean {
    const { introduced } = at(this.directories, client);
    const count = introduced.get(number) ?? 0;
    if (count > 1) introduced.set(number, count - 1);
    else introduced.delete(number);
    return count > 0;
  }

  private listen(caller: ClientConnection, nonce: string, session: number): void {
    const { byNonce, bySession } = at(this.directories, caller.client);
    this.stopListening(caller);
    caller.nonce = nonce;
    caller.session = session;
    enrol(byNonce, nonce, caller);
    if (session === 0) return;
    enrol(bySession, session, caller);
    if (this.service().isEvicted(caller, nonce)) this.send(caller, { type: 'evicted', session });
  }

  private stopListening(caller: ClientConnection): void {
    const { byNonce, bySession } = at(this.directories, caller.client);
    if (caller.nonce !== undefined) strike(byNonce, caller.nonce, caller);
    strike(bySession, caller.session, caller);
  }

  private submit(caller: ClientConnection, signed: Buffer): void {
    const { client, connection } = caller;
    const body = requestBody(signed);
    const queue = isLocalRead(body) ? this.local : this.ordered;
    if (queue.holds(client, connection, signed)) return;
    const request = parseRequest(body);
    if (request && (!queue.hasRoom(client, connection, signed.length) || this.mustWait(caller, request))) {
      this.send(caller, { type: 'busy', number: request.number });
    } else if (request?.client === client && isSignedBy(this.keys, client, signed)) {
      queue.add(client, connection, signed);
    } else {
      // No correct client sends a malformed or forged request, so the connection gets no more of our time.
      this.closed(connection);
    }
  }

  /** Whether the connection has too much unread, or the key too many receipts waiting to ask for more. */
  private mustWait({ client, connection }: ClientConnection, request: Request): boolean {
    if (this.outlet.behind.has(connection)) return true;
    return this.waitingReceipts(client) >= RECEIPT_BACKLOG && wantsReceipts(request);
  }

  private awaitReceipt(client: number, statement: Buffer, awaited: AwaitedReceipt): void {
    const { receipts } = at(this.directories, client);
    const key = statement.toString('latin1');
    // Calls that share an idempotency key share a statement.
    const others = (receipts.get(key) ?? []).filter(
      ({ nonce, number, index }) =>
        nonce !== awaited.nonce || number !== awaited.number || index !== awaited.index,
    );
    receipts.set(key, [...others, awaited].slice(-MAX_CONNECTIONS_PER_NONCE));
    dropOldest(receipts, MAX_RECEIPTS_PER_KEY + RECEIPT_BACKLOG);
  }

  private send({ connection }: ClientConnection, message: ServerMessage): void {
    this.outlet.send(connection, message);
  }
}
