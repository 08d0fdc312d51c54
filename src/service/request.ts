// A request is what a client signs and a site orders: its body, then 64 bytes of signature.
// The batch is the unit of exactly-once, so a client sends the same bytes however often it retries.
import {
  byteString,
  encode,
  type Infer,
  list,
  tryDecode,
  tryDecodeStart,
  uint,
  union,
} from '../codec/schema.js';
import { type ClientKeys, type PublicKeys, SIGNATURE_BYTES } from '../crypto/keyring.js';
import { call, isRead, keyCount, MAX_KEYS_PER_REQUEST, MAX_PAYLOAD_BYTES } from './calls.js';

export const MAX_SIGNED_REQUEST_BYTES = MAX_PAYLOAD_BYTES + 1024;
export const MAX_CALLS_PER_REQUEST = 1024;
/** How many of a session's requests may be unanswered at once. */
export const SESSION_WINDOW = 64;
export const NONCE_BYTES = 16;
/** Answers name their request by number alone, so local reads start at a number that no session reaches. */
export const FIRST_LOCAL_NUMBER = 2 ** 48;

/** Tells one running client from the others that share its key. */
export const nonce = byteString(NONCE_BYTES);
const calls = list(call, MAX_CALLS_PER_REQUEST);

/** `client` is an identity's index in the topology. An answer names its request by `number`. */
const unsessioned = { client: uint, nonce, number: uint };
const sessioned = { client: uint, session: uint, number: uint };
const heading = union({ local: unsessioned, open: unsessioned, batch: sessioned });

export const request = union({
  /** Reads that one site orders alone, once it has executed position `after`. */
  local: { ...unsessioned, after: uint, calls },
  /** Opens a session. `seen` is a position that the cluster has reached, which dates the request. */
  open: { ...unsessioned, seen: uint },
  /** The client waits for no number below `floor`. */
  batch: { ...sessioned, floor: uint, calls },
});
export type Request = Infer<typeof request>;

const LOCAL_TAG = 0;

export function signRequest(keys: ClientKeys, value: Request): Buffer {
  const body = encode(request, value);
  return Buffer.concat([body, keys.sign(body)]);
}

export function requestBody(signed: Buffer): Buffer {
  return signed.subarray(0, Math.max(0, signed.length - SIGNATURE_BYTES));
}

export function isLocalRead(body: Buffer): boolean {
  return body[0] === LOCAL_TAG;
}

/** Reads no further than the number. Undefined if even that much is malformed. */
export function requestHeading(body: Buffer): { client: number; number: number } | undefined {
  return tryDecodeStart(heading, body);
}

export function requestNumber(body: Buffer): number | undefined {
  return requestHeading(body)?.number;
}

/** Undefined unless the body is a request within every limit. */
export function parseRequest(body: Buffer): Request | undefined {
  if (body.length > MAX_SIGNED_REQUEST_BYTES - SIGNATURE_BYTES) return undefined;
  const parsed = tryDecode(request, body);
  if (!parsed || parsed.type === 'open') return parsed;
  let keys = 0;
  for (const { operation, options } of parsed.calls) {
    keys += keyCount(operation);
    if (isRead(operation) ? options : parsed.type === 'local') return undefined;
  }
  if (keys === 0 || keys > MAX_KEYS_PER_REQUEST) return undefined;
  if (parsed.type === 'local') return parsed;
  const inWindow = parsed.number >= parsed.floor && parsed.number - parsed.floor < SESSION_WINDOW;
  return inWindow ? parsed : undefined;
}

export function isSignedBy(keys: PublicKeys, client: number, signed: Buffer): boolean {
  return keys.verifyClient(client, requestBody(signed), signed.subarray(-SIGNATURE_BYTES));
}

/**
 * Whether a request is well formed and signed by the client that it names. Execution relies on this check.
 */
export function checkRequest(keys: PublicKeys, signed: Buffer): boolean {
  const parsed = parseRequest(requestBody(signed));
  return parsed !== undefined && isSignedBy(keys, parsed.client, signed);
}
