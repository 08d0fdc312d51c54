// What a client and a server say to each other. The connection authenticates both, so replies carry no
// signature: a client believes what enough servers say alike.
import { bool, bytes, type Infer, list, optional, struct, uint, union } from '../codec/schema.js';
import { key, MAX_KEYS_PER_REQUEST, MAX_PAYLOAD_BYTES, result, value } from './calls.js';
import { MAX_CALLS_PER_REQUEST, MAX_SIGNED_REQUEST_BYTES, nonce } from './request.js';

export const MAX_ANSWER_BYTES = MAX_PAYLOAD_BYTES + 256 * 1024;
export const MAX_REPLIES_PER_MESSAGE = 1024;
export const MAX_REVISIONS_PER_PAGE = 1024;
export const MAX_WATCHES_PER_CLIENT = 1024;
const MAX_PROOF_BYTES = 4096;

/** What executing a request gave. Servers send it encoded, so that a client compares plain bytes. */
export const answer = union({
  /** `position` is that of the first call, or for local reads the last that the site had executed. */
  results: { position: uint, results: list(result, MAX_CALLS_PER_REQUEST) },
  opened: { session: uint },
  /** The opening may be a replay: send a new one that has seen this position. */
  stale: { position: uint },
  /** The site has not yet executed what these local reads must follow. */
  behind: {},
});
export type Answer = Infer<typeof answer>;

/** What one revision changed. A change with no value is a deletion. */
export const revisionChanges = struct({
  revision: uint,
  changes: list(struct({ key, value: optional(value) }), MAX_KEYS_PER_REQUEST),
});
export type RevisionChanges = Infer<typeof revisionChanges>;

export const clientMessage = union({
  /** Asks for the answers to this running client's requests, and for word of its session (0: none). */
  listen: { nonce, session: uint },
  submit: { signed: bytes(MAX_SIGNED_REQUEST_BYTES) },
  /** Asks for one page of changes, which the server holds back until it has something to say. */
  poll: { watch: uint, prefix: key, from: uint },
  unwatch: { watch: uint },
  /** Asks whether a new watch can be served. The answer, `trimmed` or `admission`, comes at once. */
  admit: { watch: uint, from: uint },
});
export type ClientMessage = Infer<typeof clientMessage>;

export const serverMessage = union({
  replies: {
    replies: list(struct({ number: uint, answer: bytes(MAX_ANSWER_BYTES) }), MAX_REPLIES_PER_MESSAGE),
  },
  /** This server had no room for the request. */
  busy: { number: uint },
  evicted: { session: uint },
  /** The site's seal over the receipt of a request's call at `index`. */
  receipt: { number: uint, index: uint, proof: bytes(MAX_PROOF_BYTES) },
  /** Exactly these revisions, of those from `from` to `through`, changed keys under the watch's prefix. */
  page: { watch: uint, from: uint, through: uint, revisions: list(revisionChanges, MAX_REVISIONS_PER_PAGE) },
  /** Changes before `oldest` are no longer kept. */
  trimmed: { watch: uint, oldest: uint },
  /** Only ever an answer to `admit`: older clients drop the rest of a frame at a message that is new to them. */
  admission: { watch: uint, hasRoom: bool },
});
export type ServerMessage = Infer<typeof serverMessage>;
