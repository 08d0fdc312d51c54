// What sites say to each other under Paxos. Sites may crash but not lie, and the link authenticates them.
import {
  bool,
  bytes,
  digest,
  type Infer,
  list,
  optional,
  struct,
  uint,
  union,
  type Variant,
} from '../codec/schema.js';

const MAX_BATCH_BYTES = 1152 * 1024;
const MAX_VALUE_BYTES = MAX_BATCH_BYTES + 1024;
export const MAX_ENTRIES_PER_BATCH = 4096;
export const MAX_BATCHES_PER_VALUE = 256;
const MAX_OPEN_SLOTS = 256;

/** What one site asks to have ordered. An empty batch only tests whether the leader works. */
export const batch = struct({
  site: uint,
  entries: list(bytes(MAX_BATCH_BYTES), MAX_ENTRIES_PER_BATCH),
  /** The nonce of a site that lost its memory and asks to vote again. */
  rejoin: optional(digest),
});
export type Batch = Infer<typeof batch>;

/** What a slot holds: encoded batches, and the leader's stamp of cluster time. A no-op has neither. */
export const value = struct({ time: uint, batches: list(bytes(MAX_BATCH_BYTES), MAX_BATCHES_PER_VALUE) });

const encodedValue = bytes(MAX_VALUE_BYTES);

const body = union({
  forward: { batch: bytes(MAX_BATCH_BYTES) },
  prepare: {},
  /** A promise is small: the value of each slot that it lists travels in a `recovered` of its own. */
  promise: { accepted: list(struct({ slot: uint, view: uint }), MAX_OPEN_SLOTS) },
  recovered: { slot: uint, view: uint, value: encodedValue },
  propose: { slot: uint, value: encodedValue },
  accept: { slot: uint },
  /**
   * `asks`: the sender is stalled, and wants the status of any site ahead of it. `doubts`: the sender is
   * waiting for the leader in vain. `suspects`: the sender has waited so long that it wants another leader.
   */
  status: { logStart: uint, asks: bool, doubts: bool, suspects: bool },
  fetch: {},
  chosen: { slot: uint, value: encodedValue, isLast: bool },
});
export type Body = Infer<typeof body>;
export type BodyOf<K extends Body['type']> = Variant<Body, K>;

/** Every message tells the sender's view, so a site that was away joins the current one at once. */
export const paxosMessage = struct({ view: uint, executed: uint, body });
export type PaxosMessage = Infer<typeof paxosMessage>;
