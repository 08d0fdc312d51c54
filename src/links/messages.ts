// What crosses a logical link. A site's messages are *letters*; one *seal* signs many of them; those for
// the same sites travel in one *bundle*; and a bundle is cut into erasure-coded *parts*.
import {
  bool,
  bytes,
  digest,
  type Infer,
  list,
  oneOf,
  optional,
  struct,
  uint,
  union,
} from '../codec/schema.js';
import { MAX_RSA_BYTES, MAX_SHARE_PROOF_BYTES } from '../crypto/keyring.js';
import { MAX_SITES } from '../topology/topology.js';

export const MAX_LETTERS_PER_SEAL = 256;
/** The largest message that a protocol may hand to a link. */
export const MAX_BODY_BYTES = 1536 * 1024;
/** A bundle can hold another, being relayed, which holds such a message. */
export const MAX_BUNDLE_BYTES = MAX_BODY_BYTES + 256 * 1024;

/** A set of sites, one bit each. */
export type Sites = number;

export function sitesOf(indexes: Iterable<number>): Sites {
  let sites = 0;
  for (const index of indexes) sites |= 1 << index;
  return sites;
}

export function includes(sites: Sites, index: number): boolean {
  return (sites & (1 << index)) !== 0;
}

export const rsaSignature = bytes(MAX_RSA_BYTES);
export const merklePath = list(digest, 12);

const headerFields = { site: uint, number: uint, lettersRoot: digest, partsRoot: digest };
export const sealHeader = struct(headerFields);
export type SealHeader = Infer<typeof sealHeader>;

export const signedSeal = struct({ ...headerFields, signature: rsaSignature });
export type SignedSeal = Infer<typeof signedSeal>;

/** What a site tells each other site about the way between them. */
const routeReport = struct({
  /** The highest seal that has reached us from that site by any way, and directly; and how many bundles. */
  highest: uint,
  direct: uint,
  received: uint,
  /** The highest seal whose bulk bundle has reached us. */
  bulk: uint,
  /** Whether our own bundles are getting there directly. */
  reaches: bool,
});
export type RouteReport = Infer<typeof routeReport>;

/** `control` bundles keep the link itself working, so they take every way there is when it is in trouble. */
const lane = oneOf('control', 'timely', 'bulk');
export type Lane = Infer<typeof lane>;

export const letterContent = union({
  /** A statement of wide-area Prime: the receiver keeps the proof that we sealed it. */
  statement: { body: bytes(MAX_BODY_BYTES) },
  protocol: { body: bytes(MAX_BODY_BYTES) },
  transfer: { body: bytes(MAX_BODY_BYTES) },
  /** The digest of a statement for a client. It goes to no site. */
  receipt: { digest },
  /** A seal that is to be relayed also lists its letters, so that a relay cannot leave one out unnoticed. */
  routes: {
    reports: list(routeReport, MAX_SITES),
    manifest: list(struct({ to: uint, lane }), MAX_LETTERS_PER_SEAL),
  },
  /** A nudge has no content. It only causes a bundle, and so the route reports, to go to its sites. */
  nudge: {},
  /** `attempt` keeps a repeated greeting, whose seal has no number, from looking like a duplicate. */
  hello: { nonce: digest, attempt: uint },
  history: { nonce: digest, attempt: uint, seal: optional(signedSeal) },
  relayed: { seal: signedSeal, bundle: bytes(MAX_BODY_BYTES + 64 * 1024) },
  /** The sender's machine follows these rules. `isNew`: it has sent nothing under earlier rules. */
  rules: { rules: uint, isNew: bool, attempt: uint },
  /** Answers a hello, under Paxos: the asker has greeted before, though none of its later seals has come. */
  greetedBefore: { nonce: digest, attempt: uint },
});
export type LetterContent = Infer<typeof letterContent>;

export const letter = struct({ to: uint, content: letterContent });
export type Letter = Infer<typeof letter>;

/** All of a seal's letters in order: those for the bundle's sites in full, and the rest by digest. */
export const bundle = struct({
  lane,
  /** The sites to which the receiver is asked to pass on their letters. */
  relayTo: uint,
  entries: list(
    union({ letter: { bytes: bytes(MAX_BUNDLE_BYTES) }, omitted: { digest } }),
    MAX_LETTERS_PER_SEAL,
  ),
});
export type Bundle = Infer<typeof bundle>;

/** A part proves itself: its two Merkle paths lead to the root that the signature covers. */
export const part = struct({
  site: uint,
  number: uint,
  lettersRoot: digest,
  signature: rsaSignature,
  to: uint,
  bundleIndex: uint,
  bundleCount: uint,
  bundlePath: merklePath,
  index: uint,
  path: merklePath,
  data: bytes(MAX_BUNDLE_BYTES + 64),
});
export type Part = Infer<typeof part>;

/** Between the ThresholdSigners of one site's servers. `seal` is the digest of what is signed. */
export const sealerMessage = union({
  /** `isStuck` asks for the signature, or failing that a share, in return. */
  share: { seal: digest, share: rsaSignature, isStuck: bool, proof: optional(bytes(MAX_SHARE_PROOF_BYTES)) },
  challenge: { seal: digest },
  signature: { seal: digest, signature: rsaSignature },
});
export type SealerMessage = Infer<typeof sealerMessage>;
