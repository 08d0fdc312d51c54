// What one turn sends to clients. A large answer that could not leave soon is dropped, not held: its client
// hears it from the other servers, or asks again. Nothing here is replicated.
import {
  MAX_ANSWER_BYTES,
  MAX_REPLIES_PER_MESSAGE,
  type ServerMessage,
} from '../../service/client-protocol.js';
import type { Reply } from '../contract.js';

const SMALL_ANSWER_BYTES = 16 * 1024;
/** The most that one turn sends of larger answers, to one key's connections together. */
export const TURN_BYTES_PER_KEY = 12 * 1024 * 1024;

interface Bundle {
  replies: { number: number; answer: Buffer }[];
  bytes: number;
}

export class Outlet {
  /** Connections that have much unread. */
  behind: ReadonlySet<number> = new Set();
  private replies: Reply[] = [];
  /** By connection: the message that this turn's answers are being added to. */
  private readonly bundles = new Map<number, Bundle>();
  private readonly largeBytesByKey = new Map<number, number>();

  send(connection: number, message: ServerMessage): void {
    this.replies.push({ connection, message });
  }

  /** False if the answer was dropped. */
  reply(client: number, connection: number, number: number, answer: Buffer): boolean {
    if (answer.length > SMALL_ANSWER_BYTES) {
      const bytes = (this.largeBytesByKey.get(client) ?? 0) + answer.length;
      if (this.behind.has(connection) || bytes > TURN_BYTES_PER_KEY) return false;
      this.largeBytesByKey.set(client, bytes);
    }
    let bundle = this.bundles.get(connection);
    if (
      !bundle ||
      bundle.bytes + answer.length > MAX_ANSWER_BYTES ||
      bundle.replies.length >= MAX_REPLIES_PER_MESSAGE
    ) {
      bundle = { replies: [], bytes: 0 };
      this.bundles.set(connection, bundle);
      this.send(connection, { type: 'replies', replies: bundle.replies });
    }
    bundle.replies.push({ number, answer });
    bundle.bytes += answer.length;
    return true;
  }

  drain(): Reply[] {
    const { replies } = this;
    if (replies.length === 0) return [];
    this.replies = [];
    this.bundles.clear();
    this.largeBytesByKey.clear();
    return replies;
  }
}
