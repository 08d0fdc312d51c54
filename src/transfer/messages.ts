// The messages of a state transfer, between servers of a site or between sites.
import {
  bool,
  byteString,
  bytes,
  digest,
  type Infer,
  list,
  optional,
  struct,
  uint,
  union,
} from '../codec/schema.js';

export const MAX_CHUNK_BYTES = 2560 * 1024;
export const MAX_CHUNK_ENTRIES = 4096;
const key = byteString(1900);

/** The entries that follow some key, in order. */
export const chunk = struct({
  entries: list(struct({ key, value: bytes(MAX_CHUNK_BYTES) }), MAX_CHUNK_ENTRIES),
  isLast: bool,
});
export type Chunk = Infer<typeof chunk>;

export const transferMessage = union({
  /**
   * Asks for a snapshot of the first position that is at least `target`. A peer already past `target` takes
   * none.
   */
  pin: { target: uint },
  /** Where the sender is, and the position that it has pinned for this target (0 for none). */
  offer: { target: uint, position: uint, pinned: uint },
  /** Asks for the chunk that starts at a key: its digest, and with `whole` its bytes too. */
  read: { position: uint, from: key, whole: bool },
  chunk: { position: uint, from: key, digest, data: optional(bytes(MAX_CHUNK_BYTES)) },
  /** The snapshot is no longer needed, but the log after this position still is. */
  keepLog: { position: uint },
});
export type TransferMessage = Infer<typeof transferMessage>;
