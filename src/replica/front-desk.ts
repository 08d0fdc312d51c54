// One server's dealings with its clients: it checks and queues their requests, and routes answers back.
// Nothing here is replicated. A connection submits and hears only as the identity that it authenticated.
import {
  type ClientMessage,
  MAX_ANSWER_BYTES,
  MAX_REPLIES_PER_MESSAGE,
  type ServerMessage,
} from '../apps/client-protocol.js';
import { isLocalRead, isSignedBy, parseRequest, requestBody } from '../apps/request.js';
import type { Outcome, Service } from '../apps/service.js';
import type { PublicKeys } from '../crypto/keyring.js';
import { dropOldest } from '../store/bounded.js';
import { at } from '../topology/quorum.js';
import type { Topology } from '../topology/topology.js';
import { Polls } from './front-desk-polls.js';
import { FairQueue } from './front-desk-queue.js';
import type { Reply } from './host.js';

/** Past this the oldest is forgotten, and its client's retry asks for it again. */
const MAX_AWAITED_RECEIPTS = 8192;
/** More than one only while a client's old connection is not yet known to be dead. */
const MAX_CONNECTIONS_PER_NONCE = 4;

interface Visitor {
  connection: number;
  client: number;
  nonce: string | undefined;
  session: number;
  /** The message that this turn's answers are being added to. */
  bundle: { replies: { number: number; answer: Buffer }[]; bytes: number } | undefined;
}

interface AwaitedReceipt {
  client: number;
  nonce: string;
  number: number;
  index: number;
}

/** The visitors that hold one key. */
interface Directory {
  byNonce: Map<string, Visitor[]>;
  bySession: Map<number, Visitor[]>;
}

function enrol<K>(index: Map<K, Visitor[]>, key: K, visitor: Visitor): void {
  index.set(key, [...(index.get(key) ?? []), visitor].slice(-MAX_CONNECTIONS_PER_NONCE));
}

function strike<K>(index: Map<K, Visitor[]>, key: K, visitor: Visitor): void {
  const rest = index.get(key)?.filter((other) => other !== visitor) ?? [];
  if (rest.length > 0) index.set(key, rest);
  else index.delete(key);
}

export class FrontDesk {
  private readonly visitors = new Map<number, Visitor>();
  private readonly directories: Directory[];
  /** Local reads queue apart, because they must go on while the site can order nothing else. */
  private readonly ordered = new FairQueue();
  private readonly local = new FairQueue();
  private localGoesFirst = false;
  private readonly polls = new Polls();
  private readonly receipts = new Map<string, AwaitedReceipt[]>();
  private replies: Reply[] = [];
  private bundling: Visitor[] = [];

  constructor(
    topology: Topology,
    private readonly keys: PublicKeys,
    private readonly service: () => Service,
  ) {
    this.directories = topology.clients.map(() => ({ byNonce: new Map(), bySession: new Map() }));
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

  opened(connection: number, client: number): void {
    this.closed(connection);
    if (!this.directories[client]) return;
    this.visitors.set(connection, { connection, client, nonce: undefined, session: 0, bundle: undefined });
  }

  closed(connection: number): void {
    const visitor = this.visitors.get(connection);
    if (!visitor) return;
    this.visitors.delete(connection);
    this.stopListening(visitor);
    this.ordered.dropConnection(visitor.client, connection);
    this.local.dropConnection(visitor.client, connection);
    this.polls.dropConnection(connection);
  }

  receive(connection: number, message: ClientMessage): void {
    const visitor = this.visitors.get(connection);
    if (!visitor) return;
    switch (message.type) {
      case 'listen':
        this.listen(visitor, message.nonce, message.session);
        break;
      case 'submit':
        this.submit(visitor, message.signed);
        break;
      case 'poll':
        this.polls.add(visitor.client, connection, message);
        break;
      case 'unwatch':
        this.polls.remove(connection, message.watch);
        break;
      case 'admit':
        this.send(visitor, this.polls.admission(visitor.client, connection, message, this.service()));
        break;
    }
  }

  /** Checked requests to order: at least one if any wait, and otherwise within both limits. */
  take(maxBytes: number, maxCount: number): Buffer[] {
    this.localGoesFirst = !this.localGoesFirst;
    const taken: Buffer[] = [];
    let room = maxBytes;
    for (const queue of this.localGoesFirst ? [this.local, this.ordered] : [this.ordered, this.local]) {
      room = queue.takeInto(taken, room, maxCount);
    }
    return taken;
  }

  /** As `take`, for when the wide area has no room: local reads alone. */
  takeLocal(maxBytes: number, maxCount: number): Buffer[] {
    const taken: Buffer[] = [];
    this.local.takeInto(taken, maxBytes, maxCount);
    return taken;
  }

  answer({ client, reply, evicted, receipts, receiptCalls }: Outcome): void {
    const { byNonce, bySession } = at(this.directories, client);
    for (const session of evicted) {
      for (const visitor of bySession.get(session) ?? []) this.send(visitor, { type: 'evicted', session });
    }
    const listeners = reply && byNonce.get(reply.nonce);
    if (!reply || !listeners) return;
    const { nonce, number, answer } = reply;
    for (const visitor of listeners) this.bundle(visitor, number, answer);
    for (const [order, statement] of receipts.entries()) {
      this.awaitReceipt(statement, { client, nonce, number, index: at(receiptCalls, order) });
    }
  }

  receiptSealed(statement: Buffer, proof: Buffer): void {
    const key = statement.toString('latin1');
    for (const { client, nonce, number, index } of this.receipts.get(key) ?? []) {
      for (const visitor of at(this.directories, client).byNonce.get(nonce) ?? []) {
        this.send(visitor, { type: 'receipt', number, index, proof });
      }
    }
    this.receipts.delete(key);
  }

  /** Everything to send at the end of this turn. */
  drain(): Reply[] {
    const { replies } = this;
    this.polls.serve(this.service, replies);
    for (const visitor of this.bundling) visitor.bundle = undefined;
    this.bundling = [];
    this.replies = [];
    return replies;
  }

  private listen(visitor: Visitor, nonce: string, session: number): void {
    const { byNonce, bySession } = at(this.directories, visitor.client);
    this.stopListening(visitor);
    visitor.nonce = nonce;
    visitor.session = session;
    enrol(byNonce, nonce, visitor);
    if (session === 0) return;
    enrol(bySession, session, visitor);
    if (this.service().isEvicted(visitor)) this.send(visitor, { type: 'evicted', session });
  }

  private stopListening(visitor: Visitor): void {
    const { byNonce, bySession } = at(this.directories, visitor.client);
    if (visitor.nonce !== undefined) strike(byNonce, visitor.nonce, visitor);
    strike(bySession, visitor.session, visitor);
  }

  private submit(visitor: Visitor, signed: Buffer): void {
    const { client, connection } = visitor;
    const body = requestBody(signed);
    const queue = isLocalRead(body) ? this.local : this.ordered;
    if (queue.holds(client, connection, signed)) return;
    const request = parseRequest(body);
    if (request && !queue.hasRoom(client, connection, signed.length)) {
      this.send(visitor, { type: 'busy', number: request.number });
    } else if (request?.client === client && isSignedBy(this.keys, client, signed)) {
      queue.add(client, connection, signed);
    } else {
      // No correct client sends this, so the connection gets no more of our time.
      this.closed(connection);
    }
  }

  private awaitReceipt(statement: Buffer, awaited: AwaitedReceipt): void {
    const key = statement.toString('latin1');
    // Calls that share an idempotency key share a statement.
    this.receipts.set(key, [...(this.receipts.get(key) ?? []), awaited].slice(-MAX_CONNECTIONS_PER_NONCE));
    dropOldest(this.receipts, MAX_AWAITED_RECEIPTS);
  }

  private bundle(visitor: Visitor, number: number, answer: Buffer): void {
    let { bundle } = visitor;
    if (
      !bundle ||
      bundle.bytes + answer.length > MAX_ANSWER_BYTES ||
      bundle.replies.length >= MAX_REPLIES_PER_MESSAGE
    ) {
      bundle = { replies: [], bytes: 0 };
      visitor.bundle = bundle;
      this.bundling.push(visitor);
      this.send(visitor, { type: 'replies', replies: bundle.replies });
    }
    bundle.replies.push({ number, answer });
    bundle.bytes += answer.length;
  }

  private send({ connection }: Visitor, message: ServerMessage): void {
    this.replies.push({ connection, message });
  }
}
