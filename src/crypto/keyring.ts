// What the protocols ask of keys. Servers, sites and clients are named by their index in the topology.
// Every check answers false for any malformed input, an unknown index included; none throws.
import type { Digest } from './hash.js';

export interface PublicKeys {
  /** Names this cluster and this dealing of its keys. */
  readonly clusterId: Digest;
  /** Ed25519, bound to the cluster and to the signer's role. */
  verifyServer(server: number, message: Buffer, signature: Buffer): boolean;
  verifyClient(client: number, message: Buffer, signature: Buffer): boolean;
  /** Ordinary RSA PKCS#1 v1.5 with SHA-256, over exactly these bytes. */
  verifySite(site: number, message: Buffer, signature: Buffer): boolean;
}

export interface ClientKeys extends PublicKeys {
  readonly client: number;
  sign(message: Buffer): Buffer;
}

/** All of these are deterministic. Shares are indexed by seat: a server's position within its site. */
export interface ServerKeys extends PublicKeys {
  sign(message: Buffer): Buffer;
  signShare(message: Buffer): Buffer;
  /** The site's signature from f+1 shares, already checked; undefined if one of them was bad. */
  combineShares(message: Buffer, shares: ReadonlyMap<number, Buffer>): Buffer | undefined;
  proveShare(message: Buffer, share: Buffer): Buffer;
  checkShare(seat: number, message: Buffer, share: Buffer, proof: Buffer): boolean;
}

export const SIGNATURE_BYTES = 64;
export const MAX_RSA_BYTES = 512;
export const MAX_SHARE_PROOF_BYTES = 1024;
