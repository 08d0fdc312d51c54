// The names by which the adversary picks out messages.
import type { PrimeMessage, Statement } from '../../../prime/messages.js';
import type { PeerMessage } from '../../../replica/messages.js';

export type Kind =
  Statement['type'] | Exclude<PrimeMessage['type'], 'signed'> | Exclude<PeerMessage['type'], 'prime'>;

/** In the order in which they are sent. */
export const ORDERING: Kind[] = ['request', 'acks', 'summary', 'proposal', 'prepare', 'commit'];
export const VIEW_CHANGE: Kind[] = [
  'newLeader',
  'report',
  'echo',
  'ready',
  'reportList',
  'endorsement',
  'viewChangeProof',
  'replay',
];
export const REPAIR: Kind[] = ['hello', 'history', 'rejoin', 'fetch', 'decided', 'reconcile', 'transfer'];
export const EVERY_PHASE = [...ORDERING, ...VIEW_CHANGE, ...REPAIR];

export function primeKindOf(message: PrimeMessage): Kind {
  return message.type === 'signed' ? message.statement.type : message.type;
}

export function kindOf(message: PeerMessage): Kind {
  return message.type === 'prime' ? primeKindOf(message.message) : message.type;
}
