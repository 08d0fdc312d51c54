// What the rest of the program knows of a network: ordered, authenticated channels that carry frames
// and may break at any moment. TLS provides them in production, and memory does in tests.
import type { Party } from '../topology/party.js';

/** Two nodes keep a connection for each class of traffic, so that one cannot hold up the other. */
export type PeerLane = 'timely' | 'bulk';
export type Lane = PeerLane | 'client' | 'control';

/** Room for the largest message. A larger frame breaks its channel. */
export const MAX_FRAME_BYTES = 4 * 1024 * 1024;

export interface ChannelListener {
  frame(frame: Buffer): void;
  /** This much of the next frame has arrived, and is being held. */
  partial?(bytes: number): void;
  /** Called once, whichever end closed, and never from inside a call on the channel. */
  closed(reason: string): void;
}

export interface Channel {
  /** Whom the other end proved to be. */
  readonly remote: Party;
  readonly lane: Lane;
  /** Changes when the process at the other end restarts. */
  readonly remoteRun: string;
  /** Sent, but not yet taken by the network. */
  readonly unsentBytes: number;
  /** Nothing is delivered before this call. */
  listen(listener: ChannelListener): void;
  /** A frame is never empty. On a closed channel this does nothing. */
  send(frame: Buffer): void;
  /** Stops reading, which in time stops the sender. Frames already read may still be delivered. */
  pause(): void;
  resume(): void;
  /** Closes once what was sent has left. */
  finish(): void;
  /** Closes now. */
  close(): void;
}

/** The node is there, but turned the call away: most likely it has no room just now. */
export class CrowdedError extends Error {}

export interface Transport {
  /** Accepts channels, from parties whose role may use the lane that they ask for. */
  listen(accept: (channel: Channel) => void): Promise<void>;
  /** Rejects with the reason, in words for an operator. */
  dial(node: number, lane: Lane, signal: AbortSignal): Promise<Channel>;
  /** Stops listening, and closes every channel. */
  close(): void;
}

export function mayUse(party: Party, lane: Lane): boolean {
  switch (party.role) {
    case 'server':
    case 'device':
      return lane === 'timely' || lane === 'bulk';
    case 'client':
      return lane === 'client' || lane === 'control';
    case 'operator':
      return lane === 'control';
  }
}
