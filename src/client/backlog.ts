// Calls that are not yet in a request, oldest first, and the cutting of requests from them.
import { REQUEST_BYTES } from '../base/tuning.js';
import {
  type Call,
  FRAMING_BYTES,
  keyCount,
  MAX_IDEMPOTENCY_KEY_BYTES,
  MAX_KEYS_PER_REQUEST,
  MAX_PAYLOAD_BYTES,
  payloadBytes,
} from '../service/calls.js';
import { MAX_CALLS_PER_REQUEST } from '../service/request.js';
import { RedoubtError } from './errors.js';

const MAX_WAITING_CALLS = 131_072;
const MAX_WAITING_BYTES = 256 * 1024 * 1024;

export interface PendingCall {
  id: number;
  call: Call;
  /** At least its encoded size. */
  bytes: number;
  deadline: number;
  /** Set once it has gone to any server. */
  wasSent?: true;
}

/** Throws TOO_LARGE for a call that fits in no request. */
export function sizeOf({ operation, options }: Call): number {
  const payload = payloadBytes(operation);
  if (payload > MAX_PAYLOAD_BYTES) {
    throw new RedoubtError('TOO_LARGE', `The call has ${payload} bytes, and the limit is 1 MiB. Split it.`);
  }
  if (keyCount(operation) > MAX_KEYS_PER_REQUEST) {
    throw new RedoubtError(
      'TOO_LARGE',
      `A transaction may name ${MAX_KEYS_PER_REQUEST} keys at most. Split it.`,
    );
  }
  return payload + FRAMING_BYTES + (options ? MAX_IDEMPOTENCY_KEY_BYTES : 0);
}

export class Backlog {
  private calls: PendingCall[] = [];
  private bytes = 0;

  get isEmpty(): boolean {
    return this.calls.length === 0;
  }

  get deadline(): number {
    return this.calls[0]?.deadline ?? Number.POSITIVE_INFINITY;
  }

  add(pending: PendingCall): void {
    if (this.calls.length >= MAX_WAITING_CALLS || this.bytes + pending.bytes > MAX_WAITING_BYTES) {
      throw new RedoubtError('BUSY', 'This client has too many calls waiting. Await some, then try again.');
    }
    this.calls.push(pending);
    this.bytes += pending.bytes;
  }

  /** Takes back calls that are known not to have run. */
  putBack(calls: PendingCall[]): void {
    if (calls.length === 0) return;
    for (const { bytes } of calls) this.bytes += bytes;
    this.calls = calls.concat(this.calls).sort((left, right) => left.id - right.id);
  }

  /** The calls for one request: at least one, if any wait. */
  cut(): PendingCall[] {
    let count = 0;
    let bytes = 0;
    let keys = 0;
    for (const pending of this.calls) {
      bytes += pending.bytes;
      keys += keyCount(pending.call.operation);
      if (count > 0 && (bytes > REQUEST_BYTES || keys > MAX_KEYS_PER_REQUEST)) break;
      if (++count === MAX_CALLS_PER_REQUEST) break;
    }
    return this.takeFirst(count);
  }

  expire(now: number): PendingCall[] {
    const live = this.calls.findIndex(({ deadline }) => deadline > now);
    return this.takeFirst(live < 0 ? this.calls.length : live);
  }

  private takeFirst(count: number): PendingCall[] {
    const taken = this.calls.splice(0, count);
    for (const { bytes } of taken) this.bytes -= bytes;
    return taken;
  }
}
