// Ed25519 by libsodium. Verifiers disagree about unusual signatures, so every party must use this one.
import { createRequire } from 'node:module';
import { SIGNATURE_BYTES } from './keyring.js';

interface Sodium {
  crypto_sign_seed_keypair(publicKey: Buffer, secretKey: Buffer, seed: Buffer): void;
  crypto_sign_detached(signature: Buffer, message: Buffer, secretKey: Buffer): void;
  crypto_sign_verify_detached(signature: Buffer, message: Buffer, publicKey: Buffer): boolean;
}

const sodium: Sodium = createRequire(import.meta.url)('sodium-native');

export const SEED_BYTES = 32;

export class SigningKey {
  readonly publicKey = Buffer.alloc(32);
  private readonly secretKey = Buffer.alloc(64);

  constructor(seed: Buffer) {
    sodium.crypto_sign_seed_keypair(this.publicKey, this.secretKey, seed);
  }

  sign(message: Buffer): Buffer {
    const signature = Buffer.allocUnsafe(SIGNATURE_BYTES);
    sodium.crypto_sign_detached(signature, message, this.secretKey);
    return signature;
  }
}

export function verifySignature(publicKey: Buffer, message: Buffer, signature: Buffer): boolean {
  return (
    signature.length === SIGNATURE_BYTES && sodium.crypto_sign_verify_detached(signature, message, publicKey)
  );
}
