// The log of executed slots, from which a restart replays and a laggard is served.
import { KEPT_WINDOWS, MAX_LOG_BYTES, MAX_PINNED_LOG_BYTES, TRIMMED_WINDOWS } from '../transfer/retention.js';
import type { Context } from './context.js';
import type { LogRecord } from './recovery/journal.js';

/** The log's records after a slot, for as long as they run unbroken. */
export function* recordsAfter({ journal }: Context, slot: number): Iterable<LogRecord> {
  for (let record = journal.block(slot + 1); record; record = journal.block(record.slotAfter + 1))
    yield record;
}

/** Sends a window's worth of the certificates that follow a slot. */
export function sendDecided(context: Context, to: number, after: number): void {
  let left = context.config.windowSlots;
  for (const { certificate } of recordsAfter(context, after)) {
    if (left-- === 0) return;
    context.sendTimely([to], { type: 'decided', certificate });
  }
}

/**
 * Shortens the log, but keeps what follows our own checkpoint and, within reason, a peer's snapshot. A quorum
 * votes only within a window of what it has executed, so f+1 correct participants have executed whatever lies
 * a few windows back, and can supply it by state transfer.
 */
export function trimLog(context: Context, pinned: number, checkpointed: number): void {
  const { state, config, journal } = context;
  const { frontier } = state;
  if (frontier.slot < state.trimmedAt + config.windowSlots) return;
  state.trimmedAt = frontier.slot;
  let start: LogRecord['before'] | undefined;
  for (const { before } of recordsAfter(context, state.logStart)) {
    const kept = { slots: frontier.slot - before.slot, bytes: frontier.bytes - before.bytes };
    if (kept.slots < KEPT_WINDOWS * config.windowSlots || before.slot > checkpointed) break;
    if (before.slot > pinned && kept.bytes < MAX_PINNED_LOG_BYTES) break;
    start = before;
    const isShortEnough = kept.slots <= config.logSlots && kept.bytes <= MAX_LOG_BYTES;
    if (isShortEnough || before.slot - state.logStart >= TRIMMED_WINDOWS * config.windowSlots) break;
  }
  if (!start || start.slot === state.logStart) return;
  journal.trim(start);
  state.logStart = start.slot;
  journal.saveLogStart(start.slot);
}
