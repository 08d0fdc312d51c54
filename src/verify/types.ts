// The verifier's public types. They need neither Node's types nor a browser's.
import type { Json } from '../service/app.js';

export type JsonObject = { [field: string]: Json };

export interface VerifiedReceipt {
  client: string;
  revision: number;
  /** The write, with its `type`, and its result, in readable form. */
  operation: JsonObject;
  result: JsonObject;
  /** For each site: its PEM public key, the bytes that it signed, and its RSA signature over them. */
  seals: { site: string; publicKey: string; signed: Uint8Array; signature: Uint8Array }[];
}
