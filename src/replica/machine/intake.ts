// Locally ordered requests that wait for room in the wide-area protocol. Each server of the site has a
// bounded queue, and they are served in turn, so a server that floods starves only itself. This is replicated
// state.
import { at } from '../../base/at.js';

/** A correct server stops taking requests from clients at ROOMY_BYTES, well short of MAX_BYTES. */
const ROOMY_BYTES = 256 * 1024;
const MAX_BYTES = 6 * 1024 * 1024;
/** Each request counts as at least this large, which bounds their number too. */
const REQUEST_COST_BYTES = 128;

export interface Intake {
  queues: { requests: Buffer[]; bytes: number }[];
  turn: number;
}

export function newIntake(size: number): Intake {
  return { queues: Array.from({ length: size }, () => ({ requests: [], bytes: 0 })), turn: 0 };
}

export function hasRoomFor(intake: Intake, seat: number): boolean {
  return at(intake.queues, seat).bytes < ROOMY_BYTES;
}

export function waitingRequests(intake: Intake): number {
  return intake.queues.reduce((sum, { requests }) => sum + requests.length, 0);
}

export function addRequest(intake: Intake, seat: number, signed: Buffer): void {
  const queue = at(intake.queues, seat);
  if (queue.bytes >= MAX_BYTES) return;
  queue.requests.push(signed);
  queue.bytes += signed.length + REQUEST_COST_BYTES;
}

export function takeRequest(intake: Intake): Buffer | undefined {
  for (let tries = intake.queues.length; tries > 0; tries--) {
    intake.turn = (intake.turn + 1) % intake.queues.length;
    const queue = at(intake.queues, intake.turn);
    const signed = queue.requests.shift();
    if (!signed) continue;
    queue.bytes -= signed.length + REQUEST_COST_BYTES;
    return signed;
  }
  return undefined;
}
