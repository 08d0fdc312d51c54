// What `redoubt-bft/attack` exports: all that an attack script sees. Every name here is kept for ever.

import type { ServerKeys } from '../../crypto/keyring.js';
import type { Statement } from '../../prime/messages.js';
import type { ReplicaStatus } from '../../replica/contract.js';
import type { ClientMessage, ServerMessage } from '../../service/client-protocol.js';
import type { Topology } from '../../topology/topology.js';
import type { Message } from './message.js';

export type { Message };

/** A message on its way between this server and one other party. Left alone, it passes. */
export interface Packet<M = Message> {
  /** The other party: a node, a client's connection, or for `onSiteSend` a site. */
  readonly peer: number;
  /** To change it, pass a changed copy to `replace`. */
  readonly message: Readonly<M>;
  drop(): void;
  delay(ms: number): void;
  replace(message: M): void;
  /** Lets it through a second time, this much later. */
  repeat(afterMs: number): void;
}

/**
 * A server in the attacker's hands. Its honest replica runs on, behind the hooks. A *node* is a server's
 * index in `topology.servers`, or a hub or forwarder after them; a *seat* is its place within its site.
 */
export interface Server {
  readonly topology: Topology;
  readonly node: number;
  readonly site: number;
  readonly seat: number;
  /** The nodes of its site, by seat, itself included. */
  readonly members: readonly number[];
  /** The nodes that this attack was started on, itself included. */
  readonly accomplices: readonly number[];
  readonly keys: ServerKeys;
  /** Milliseconds on its own clock. */
  readonly now: number;
  status(): ReplicaStatus;
  /** From 0 up to 1. In the simulator it follows the seed. */
  random(): number;

  onSend(hook: (packet: Packet) => void): void;
  onReceive(hook: (packet: Packet) => void): void;
  onRequest(hook: (packet: Packet<ClientMessage>) => void): void;
  onReply(hook: (packet: Packet<ServerMessage>) => void): void;
  /**
   * What the whole site says to another under wide-area Prime. The attack must run on all of the site's
   * servers, which pool their shares to seal the result, so the hook must drop, delay and replace the same
   * messages on each. The seal signs a statement of the site's own: do not `sign` it.
   */
  onSiteSend(hook: (packet: Packet) => void): void;

  /** The statement with this server's seat as its signer, and a true signature. */
  sign<S extends Statement>(statement: S): S & { signer: number; proof: Buffer };
  /** Only to nodes that this server is connected to. */
  send(to: number | readonly number[], message: Message): void;
  reply(connection: number, message: ServerMessage): void;
  after(ms: number, action: () => void): void;
  every(ms: number, action: () => void): void;
  /** Writes to the server's log. */
  log(text: string): void;
}

export interface Attack {
  description?: string;
  /** Where it runs unless told otherwise, written as for `--on`. Default: `@f`. */
  target?: string;
  needs?: 'sites' | 'wide-area-prime';
  /** Called once on each server. Keep the attack's variables inside it. */
  start(server: Server): void;
}

export function defineAttack(attack: Attack): Attack {
  return attack;
}
