// The contract between a replica and whatever runs it: the server process or the simulator.
//
// The host feeds inputs, then calls `turn`. It commits the turn's writes to disk, and only then sends
// the turn's messages, or feeds anything more. Times are milliseconds on any monotonic clock.

import type { Digest } from '../crypto/hash.js';
import type { ServerKeys } from '../crypto/keyring.js';
import type { Turnaround } from '../prime/prime.js';
import type { App } from '../service/app.js';
import type { ClientMessage, ServerMessage } from '../service/client-protocol.js';
import type { StoreReader, Writes } from '../store/store.js';
import type { Topology } from '../topology/topology.js';
import type { Retention } from '../transfer/retention.js';
import type { PeerMessage } from './messages.js';

export type { Retention, Turnaround };

export interface ReplicaOptions {
  topology: Topology;
  /** This server's node number. */
  server: number;
  keys: ServerKeys;
  disk: StoreReader;
  /** The user's state machine, beside the built-in key-value one. */
  app?: App;
  /** Fresh randomness, which tells this start from every earlier one. */
  nonce: Digest;
  now: number;
  /** Tests shrink these so that short runs reach checkpoints, trimming and state transfer. */
  retention?: Retention;
}

export interface Send {
  /** Node numbers, never the sender's own. */
  to: number[];
  message: PeerMessage;
  /** Timely traffic must never queue behind the rest. */
  timely: boolean;
}

export interface Reply {
  connection: number;
  message: ServerMessage;
}

/** `site`: among one site's servers. `wide`: among sites. */
export type Level = 'site' | 'wide';

/** Something that an operator, or a test, wants to know. Culprits and leaders are server ids or site names. */
export type Notice =
  | { type: 'view'; level: Level; view: number; leader: string }
  | { type: 'suspected'; level: Level; view: number; leader: string; reason: string }
  | { type: 'caught'; level: Level; culprit: string; evidence: string }
  /** The peer is being ignored, so the host need not even read from it. */
  | { type: 'muted'; level: Level; culprit: string; forMs: number }
  | { type: 'reconciled'; level: Level }
  | { type: 'checkpoint'; slot: number }
  | { type: 'transfer'; level: Level; stage: 'started' | 'finished'; position: number }
  | { type: 'amnesia'; level: Level }
  | { type: 'rejoined'; level: Level; incarnation: number }
  | { type: 'route'; to: string; via: string | undefined; pair: number }
  | { type: 'spoiled'; sender: string }
  | { type: 'diverged'; executed: number };

export interface Turn {
  writes: Writes;
  sends: Send[];
  replies: Reply[];
  notices: Notice[];
  /** Call `turn` again by this time, even if nothing arrives. It may already have passed. */
  wakeAt: number;
}

export interface ReplicaStatus {
  /** False while the server is joining, fetching state, or has diverged. */
  ready: boolean;
  phase: 'joining' | 'rejoining' | 'transferring' | 'diverged' | 'running';
  incarnation: number;
  /** The view of the site's own Prime, and whether this server leads it. */
  view: number;
  leader: boolean;
  /** The last slot of its site's order that this server has executed. */
  slot: number;
  turnaround: Turnaround;
  /** The wide-area protocol's view and leading site; 0 and 0 in a cluster of one site. */
  wideView: number;
  leaderSite: number;
  wideTurnaround: Turnaround | undefined;
  /** Positions in the cluster-wide order, and a hex digest of everything executed in them. */
  executed: number;
  digest: string;
  /** The rules that its site's logical machine follows, and the service. Format 1's servers do not say. */
  rules?: number;
  serviceRules?: number;
  /** Whom this server has caught, with the first evidence against each. */
  caught: { culprit: string; evidence: string }[];
  /** The length of each bounded queue or table, by name. */
  queues: Record<string, number>;
}

/** A replica, or a wrapper round a replica, such as an attack. */
export interface Participant {
  /** `from` is the node that the channel authenticated. */
  receive(from: number, message: PeerMessage, now: number): void;
  /** The timely channel to this node has broken. This is only a hint: a node can also fail silently. */
  peerLost(node: number, now: number): void;
  /** `connection` is any number unique to the connection; `client` is the identity it authenticated. */
  clientOpened(connection: number, client: number, now: number): void;
  clientMessage(connection: number, message: ClientMessage, now: number): void;
  clientClosed(connection: number): void;
  /** These connections, and no others, have so much unread that they should get nothing large. */
  clientsBehind?(connections: ReadonlySet<number>): void;
  turn(now: number): Turn;
  status(): ReplicaStatus;
}
