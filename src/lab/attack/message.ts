// Messages as scripts see them: one flat union, without the envelopes that they travel in.
import type { Variant } from '../../codec/schema.js';
import type { SealerMessage } from '../../links/messages.js';
import type { PrimeMessage, Statement } from '../../prime/messages.js';
import type { PeerMessage } from '../../replica/messages.js';

type SignedStatement = Statement & { signer: number; proof: Buffer };

export type Message =
  | SignedStatement
  | Exclude<PrimeMessage, { type: 'signed' }>
  | SealerMessage
  | Variant<PeerMessage, 'transfer' | 'progress' | 'part'>;

export function flatten(envelope: PeerMessage): Message {
  if (envelope.type === 'sealer') return envelope.message;
  if (envelope.type !== 'prime') return envelope;
  const { message } = envelope;
  return message.type === 'signed'
    ? { ...message.statement, signer: message.signer, proof: message.proof }
    : message;
}

export function enclose(message: Message): PeerMessage {
  switch (message.type) {
    case 'transfer':
    case 'progress':
    case 'part':
      return message;
    case 'share':
    case 'challenge':
    case 'signature':
      return { type: 'sealer', message };
    default: {
      if (!('signer' in message)) return { type: 'prime', message };
      const { signer, proof, ...statement } = message;
      return { type: 'prime', message: { type: 'signed', signer, statement, proof } };
    }
  }
}

/** The class that a correct server would send it in. */
export function isTimely(message: Message): boolean {
  if (message.type === 'part') return message.timely;
  if (message.type === 'transfer') return message.message.type !== 'chunk';
  return message.type !== 'request' && !(message.type === 'reconcile' && message.part);
}
