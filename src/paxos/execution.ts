// Executes chosen slots in order, and keeps their values as the log.
//
// A site that lost its disks rejoins through the order. Executing its request skips the next window of
// slots, beyond which it cannot have voted, and starts an epoch in which no older promise counts.

import { at } from '../base/at.js';
import { tryDecode } from '../codec/schema.js';
import { sha256 } from '../crypto/hash.js';
import { deleteRange, keyNumber } from '../store/store.js';
import { KEPT_WINDOWS, MAX_LOG_BYTES, MAX_PINNED_LOG_BYTES, TRIMMED_WINDOWS } from '../transfer/retention.js';
import { type Context, type Frontier, valueKey } from './context.js';
import { batchExecuted } from './forwarding.js';
import { noteProgress, takeOffice } from './leader-election.js';
import { batch, value } from './messages.js';

export function executeChosen(context: Context): void {
  const { state } = context;
  while (state.slots.get(state.frontier.slot + 1)?.chosen) execute(context, state.frontier.slot + 1);
}

function execute(context: Context, slot: number): void {
  const { state, config } = context;
  const encoded = context.value(slot);
  const { time, batches } = tryDecode(value, encoded) ?? { time: 0, batches: [] };
  const frontier = { ...state.frontier, slot, time: Math.max(state.frontier.time, time) };
  const entries: Buffer[] = [];
  for (const encodedBatch of batches) {
    batchExecuted(context, sha256(encodedBatch));
    const contents = tryDecode(batch, encodedBatch);
    if (!contents) continue;
    entries.push(...contents.entries);
    const member = frontier.members[contents.site];
    if (!member || contents.rejoin === undefined || contents.rejoin === member.nonce) continue;
    frontier.members = frontier.members.with(contents.site, {
      incarnation: member.incarnation + 1,
      nonce: contents.rejoin,
    });
    frontier.slot = slot + config.windowSlots;
    frontier.epoch = frontier.slot;
  }
  state.slots.delete(slot);
  state.logBytes += encoded.length;
  reachFrontier(context, frontier);
  context.host.deliver(entries, frontier.time);
}

function reachFrontier(context: Context, frontier: Frontier): void {
  const { state, store } = context;
  const isNewEpoch = frontier.epoch !== state.frontier.epoch;
  state.frontier = frontier;
  state.clockOffset = Math.max(state.clockOffset, frontier.time - context.now);
  noteProgress(context);
  for (const number of state.slots.keys()) {
    if (number > frontier.slot) continue;
    state.slots.delete(number);
    store.delete(valueKey(number));
  }
  const { leadership } = state;
  if (leadership?.nextSlot !== undefined)
    leadership.nextSlot = Math.max(leadership.nextSlot, frontier.slot + 1);
  if (!isNewEpoch) return;

  const { incarnation, nonce } = at(frontier.members, context.me);
  if (!state.isMember && nonce === state.nonce) {
    state.isMember = true;
    context.host.notify({ type: 'rejoined', incarnation });
  }
  takeOffice(context);
}

/** Jumps to a frontier whose state the host has fetched from another site. */
export function installFrontier(context: Context, frontier: Frontier): void {
  const { state, store } = context;
  deleteRange(store, valueKey(0), valueKey(state.frontier.slot + 1), Number.POSITIVE_INFINITY);
  state.logStart = frontier.slot;
  state.logBytes = 0;
  state.leadership?.proposed.clear();
  reachFrontier(context, frontier);
  executeChosen(context);
}

/** The executed slots after `slot`, with their values. Slots that a rejoin skipped have none. */
export function* logAfter({ state, store }: Context, slot: number): Iterable<[number, Buffer]> {
  for (const [key, encoded] of store.range(valueKey(slot + 1), valueKey(state.frontier.slot + 1))) {
    yield [keyNumber(key), encoded];
  }
}

/** Shortens the log, but keeps every slot after `keepAfter`. */
export function trimLog(context: Context, keepAfter: number): void {
  const { state, config, store } = context;
  const isShortEnough = (): boolean =>
    state.frontier.slot - state.logStart <= config.logSlots && state.logBytes <= MAX_LOG_BYTES;
  for (let left = TRIMMED_WINDOWS * config.windowSlots; left > 0 && !isShortEnough(); left--) {
    const slot = state.logStart + 1;
    if (state.frontier.slot - slot < KEPT_WINDOWS * config.windowSlots) return;
    if (slot > keepAfter && state.logBytes < MAX_PINNED_LOG_BYTES) return;
    state.logBytes -= store.get(valueKey(slot))?.length ?? 0;
    store.delete(valueKey(slot));
    state.logStart = slot;
  }
}
