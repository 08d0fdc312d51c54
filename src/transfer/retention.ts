// How much history a participant keeps, at either level, before a laggard needs a snapshot instead.

export interface Retention {
  /** A checkpoint is taken at least this often. */
  checkpointBlocks: number;
  /** How many slots may be in flight. */
  windowSlots: number;
  /** The size of one piece of a snapshot. */
  chunkBytes: number;
}

export const DEFAULT_RETENTION: Retention = {
  checkpointBlocks: 512,
  windowSlots: 32,
  chunkBytes: 256 * 1024,
};

/** Messages are kept this many windows ahead of what is executed, and the log at least as many behind. */
export const KEPT_WINDOWS = 3;

/** Beyond those windows, the log keeps what fits in both this size and `logSlotsOf`. */
export const MAX_LOG_BYTES = 16 * 1024 * 1024;
export function logSlotsOf({ checkpointBlocks }: Retention): number {
  return 4 * checkpointBlocks;
}

/** The log grows to this at most for a peer that is fetching a snapshot and will need what follows it. */
export const MAX_PINNED_LOG_BYTES = 1024 * 1024 * 1024;

/** One trim removes at most this many windows, so that it never stalls the participant. */
export const TRIMMED_WINDOWS = 8;
