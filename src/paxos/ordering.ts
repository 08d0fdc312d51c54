// The two phases of the normal case, batched and pipelined: the leader proposes, the others accept, and
// a value that a majority accepts in one view is chosen. A proposal stands for its leader's accept.
import { PAXOS_BATCH_BYTES } from '../base/tuning.js';
import { encode } from '../codec/schema.js';
import { KEPT_WINDOWS } from '../transfer/retention.js';
import { type Context, type Leadership, type Slot, valueKey } from './context.js';
import { type BodyOf, MAX_BATCHES_PER_VALUE, value } from './messages.js';

const MAX_OPEN_BYTES = 4 * 1024 * 1024;
const NO_OP = encode(value, { time: 0, batches: [] });

/** A slot's state, or undefined if it is executed or too far ahead to keep. */
export function slotAt({ state, config }: Context, number: number): Slot | undefined {
  const ahead = number - state.frontier.slot;
  if (ahead <= 0 || ahead > KEPT_WINDOWS * config.windowSlots) return undefined;
  let slot = state.slots.get(number);
  if (!slot) {
    slot = { bytes: 0, voters: new Set(), chosen: false };
    state.slots.set(number, slot);
  }
  return slot;
}

/** Any value proposed later for a chosen slot is the chosen one, and an earlier one must not replace it. */
export function keepValue(
  { store }: Context,
  number: number,
  slot: Slot,
  view: number,
  encoded: Buffer,
): void {
  slot.view = Math.max(view, slot.view ?? 0);
  if (slot.chosen) return;
  store.put(valueKey(number), encoded);
  slot.bytes = encoded.length;
}

/** Never proposes beyond the window, not even a recovered value: a rejoin relies on that. */
export function propose(context: Context, leadership: Leadership): void {
  const { state, config } = context;
  while (
    leadership.nextSlot !== undefined &&
    leadership.nextSlot <= state.frontier.slot + config.windowSlots
  ) {
    const encoded = valueFor(context, leadership, leadership.nextSlot);
    if (!encoded) return;
    proposeValue(context, leadership.nextSlot++, encoded);
  }
}

function valueFor(context: Context, leadership: Leadership, slot: number): Buffer | undefined {
  const { state } = context;
  if (slot <= leadership.recoveredThrough) {
    return state.slots.get(slot)?.view === undefined ? NO_OP : context.value(slot);
  }
  const openBytes = [...state.slots.values()].reduce((sum, { bytes }) => sum + bytes, 0);
  const batches = openBytes < MAX_OPEN_BYTES ? takeBatches(leadership, slot) : [];
  const time = Math.max(state.frontier.time, Math.floor(context.now + state.clockOffset));
  return batches.length > 0 ? encode(value, { time, batches }) : undefined;
}

/** Takes from the sites in turn, starting with another one for each slot. */
function takeBatches({ queues, proposed }: Leadership, slot: number): Buffer[] {
  const first = slot % queues.length;
  const inTurn = [...queues.slice(first), ...queues.slice(0, first)];
  const batches: Buffer[] = [];
  let bytes = 0;
  while (inTurn.some((queue) => queue.size > 0)) {
    for (const queue of inTurn) {
      const [oldest] = queue;
      if (!oldest) continue;
      const [id, batch] = oldest;
      bytes += batch.length;
      if (batches.length === MAX_BATCHES_PER_VALUE || (batches.length > 0 && bytes > PAXOS_BATCH_BYTES))
        return batches;
      queue.delete(id);
      proposed.add(id);
      batches.push(batch);
    }
  }
  return batches;
}

function proposeValue(context: Context, number: number, encoded: Buffer): void {
  const slot = slotAt(context, number);
  if (!slot) throw new Error(`Slot ${number} is outside the window of the site that leads`);
  keepValue(context, number, slot, context.state.view, encoded);
  slot.voters.add(context.me);
  context.send(context.others, { type: 'propose', slot: number, value: encoded });
}

export function onPropose(context: Context, from: number, proposal: BodyOf<'propose'>): void {
  const { state, me, quorum } = context;
  const slot = slotAt(context, proposal.slot);
  if (!slot) return;
  keepValue(context, proposal.slot, slot, state.view, proposal.value);
  slot.voters.add(from);
  if (state.isMember) {
    slot.voters.add(me);
    // Where the leader and one other site make a majority, nobody else needs our accept.
    context.send(quorum.majority > 2 ? context.others : [from], { type: 'accept', slot: proposal.slot });
  }
  countVotes(context, slot);
}

export function onAccept(context: Context, from: number, accept: BodyOf<'accept'>): void {
  const slot = slotAt(context, accept.slot);
  if (!slot) return;
  slot.voters.add(from);
  countVotes(context, slot);
}

function countVotes({ state, quorum }: Context, slot: Slot): void {
  if (slot.view === state.view && slot.voters.size >= quorum.majority) slot.chosen = true;
}
