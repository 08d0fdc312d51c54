// What nodes send each other, and the events that a site orders for its logical machine.

import { bool, bytes, digest, type Infer, list, uint, union } from '../codec/schema.js';
import { MAX_PARTS } from '../crypto/erasure.js';
import { part, sealerMessage, signedSeal } from '../links/messages.js';
import { primeMessage } from '../prime/messages.js';
import { MAX_SIGNED_REQUEST_BYTES } from '../service/request.js';
import { transferMessage } from '../transfer/messages.js';

export const MAX_MESSAGE_BYTES = 3 * 1024 * 1024;

export const peerMessage = union({
  prime: { message: primeMessage },
  sealer: { message: sealerMessage },
  transfer: { message: transferMessage },
  /** The digest of what the sender had executed after one of its site's blocks. */
  progress: { slot: uint, digest },
  /** The only message that crosses between sites. A device passes it on in the same class. */
  part: { part, timely: bool },
});
export type PeerMessage = Infer<typeof peerMessage>;

export const event = union({
  request: { signed: bytes(MAX_SIGNED_REQUEST_BYTES) },
  /** Just enough parts to decode one bundle from another site. */
  parts: { parts: list(part, MAX_PARTS) },
  /** The signature of one of the site's own seals. */
  sealed: { seal: signedSeal },
  /** Randomness for a site that is starting with empty disks. */
  seed: { seed: digest },
  /** From here on, the logical machine follows these rules. */
  rules: { rules: uint },
});
export type Event = Infer<typeof event>;
