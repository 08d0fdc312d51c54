// A faulty server. Its honest replica runs on, so that it takes part in whatever it does not choose to
// spoil, but every Prime message to or from that replica passes through the adversary's hands.

import { at } from '../../../base/at.js';
import { NEVER } from '../../../base/time.js';
import { encode } from '../../../codec/schema.js';
import type { Digest } from '../../../crypto/hash.js';
import { type PrimeMessage, type Signed, type Statement, statement } from '../../../prime/messages.js';
import type { Participant, ReplicaStatus, Send, Turn } from '../../../replica/contract.js';
import type { PeerMessage } from '../../../replica/messages.js';
import type { ClientMessage } from '../../../service/client-protocol.js';
import { encodeSend } from '../../sim/network.js';
import type { World } from '../../sim/process.js';
import type { SimServer } from '../../sim/server.js';

/** Returns the message, another to go in its place, or nothing. `peer` is a seat. */
export type Censor = (message: PrimeMessage, peer: number) => PrimeMessage | undefined;

export class Insider {
  readonly seat: number;
  readonly outgoing: Censor[] = [];
  readonly incoming: Censor[] = [];
  /** That of its replica's present life. */
  nonce: Digest = '';
  /** The last position in its stream that it has used, and whether its replica has lost the use of that stream. */
  sequence = 0;
  hasTakenStream = false;
  private readonly nodes: number[];
  private mask: Mask | undefined;

  constructor(
    readonly server: SimServer,
    private readonly world: World,
  ) {
    this.seat = server.info.seat;
    this.nodes = at(world.topology.sites, server.info.site).servers;
    this.outgoing.push((message) => {
      if (message.type !== 'request') return message;
      if (this.hasTakenStream) return undefined;
      this.sequence = Math.max(this.sequence, message.sequence);
      return message;
    });
    server.possess((replica, { nonce }) => {
      this.nonce = nonce;
      this.mask = new Mask(replica, this, this.nodes);
      return this.mask;
    });
  }

  sign<S extends Statement>(body: S): { type: 'signed' } & Signed<S> {
    const proof = this.world.keys.serverKeys(this.server.node).sign(encode(statement, body));
    return { type: 'signed', signer: this.seat, statement: body, proof };
  }

  /** Says whether anything left. */
  send(seats: readonly number[], message: PrimeMessage): boolean {
    const to = seats.filter((seat) => seat !== this.seat).map((seat) => at(this.nodes, seat));
    if (!this.server.running || to.length === 0) return false;
    const send: Send = { to, message: { type: 'prime', message }, timely: message.type !== 'request' };
    this.world.network.send(this.server, [encodeSend(send)]);
    return true;
  }

  /** Tells its own replica something, in another server's name. */
  mislead(seat: number, message: PrimeMessage): void {
    this.server.deliver(at(this.nodes, seat), { type: 'prime', message }, 0);
  }
}

function censored(censors: Censor[], message: PrimeMessage, peer: number): PrimeMessage | undefined {
  let result: PrimeMessage | undefined = message;
  for (const censor of censors) result &&= censor(result, peer);
  return result;
}

/** Lies told in a replica's name can break its own invariants. It then stops, which a faulty server may. */
class Mask implements Participant {
  private hasStopped = false;

  constructor(
    private readonly replica: Participant,
    private readonly insider: Insider,
    private readonly nodes: number[],
  ) {}

  receive(from: number, sent: PeerMessage, now: number): void {
    if (sent.type !== 'prime') {
      this.attempt(() => this.replica.receive(from, sent, now));
      return;
    }
    const message = censored(this.insider.incoming, sent.message, this.nodes.indexOf(from));
    if (message) this.attempt(() => this.replica.receive(from, { type: 'prime', message }, now));
  }

  turn(now: number): Turn {
    const turn = this.attempt(() => this.replica.turn(now));
    if (!turn) return { writes: new Map(), sends: [], replies: [], notices: [], wakeAt: NEVER };
    return { ...turn, sends: turn.sends.flatMap((send) => this.censor(send)) };
  }

  peerLost(node: number, now: number): void {
    this.replica.peerLost(node, now);
  }

  clientOpened(connection: number, client: number, now: number): void {
    this.replica.clientOpened(connection, client, now);
  }

  clientMessage(connection: number, message: ClientMessage, now: number): void {
    this.replica.clientMessage(connection, message, now);
  }

  clientClosed(connection: number): void {
    this.replica.clientClosed(connection);
  }

  status(): ReplicaStatus {
    return this.replica.status();
  }

  private censor(send: Send): Send[] {
    if (send.message.type !== 'prime') return [send];
    const honest = send.message.message;
    const untouched: number[] = [];
    const sends: Send[] = [{ ...send, to: untouched }];
    for (const node of send.to) {
      const message = censored(this.insider.outgoing, honest, this.nodes.indexOf(node));
      if (message === honest) untouched.push(node);
      else if (message) sends.push({ to: [node], message: { type: 'prime', message }, timely: send.timely });
    }
    return untouched.length > 0 ? sends : sends.slice(1);
  }

  private attempt<T>(action: () => T): T | undefined {
    if (this.hasStopped) return undefined;
    try {
      return action();
    } catch {
      this.hasStopped = true;
      return undefined;
    }
  }
}
