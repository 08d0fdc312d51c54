// SHA-256. A digest is 32 Latin-1 characters: cheap to make, compared with ===, and usable as a map key.
import { hash } from 'node:crypto';

export type Digest = string;

export const ZERO_DIGEST: Digest = '\0'.repeat(32);

export function sha256(data: Uint8Array): Digest {
  return hash('sha256', data, 'binary');
}

export function toHex(digest: Digest): string {
  return Buffer.from(digest, 'latin1').toString('hex');
}
