// The prepare phase. A new leader first executes as far as a majority has, so it does not matter what those
// sites have trimmed. The leader then proposes again the latest value that they hold for each open slot, and
// a no-op for each hole below such a slot.
import { charge } from '../base/rate-limit.js';
import type { Context, Leadership } from './context.js';
import type { BodyOf } from './messages.js';
import { keepValue, slotAt } from './ordering.js';

/** Values are sent again only once a link this slow would have carried them. */
const RECOVERED_BYTES_PER_MS = 250;

export function onPrepare(context: Context, leaderExecuted: number): void {
  const { state, leader, now } = context;
  if (!state.isMember) return;
  const sendsValues = now >= state.recoveredUntil;
  const accepted: BodyOf<'promise'>['accepted'] = [];
  for (const [slot, { view, bytes }] of state.slots) {
    if (view === undefined || slot <= leaderExecuted) continue;
    accepted.push({ slot, view });
    if (!sendsValues) continue;
    context.send([leader], { type: 'recovered', slot, view, value: context.value(slot) });
    state.recoveredUntil = charge(state.recoveredUntil, now, bytes / RECOVERED_BYTES_PER_MS);
  }
  context.send([leader], { type: 'promise', accepted });
}

export function onPromise(
  { state }: Context,
  from: number,
  executed: number,
  { accepted }: BodyOf<'promise'>,
): void {
  state.leadership?.promises.set(from, { executed, accepted });
}

export function onRecovered(context: Context, recovered: BodyOf<'recovered'>): void {
  const slot = slotAt(context, recovered.slot);
  const isPreparing = context.state.leadership && context.state.leadership.nextSlot === undefined;
  if (isPreparing && slot && recovered.view > (slot.view ?? -1)) {
    keepValue(context, recovered.slot, slot, recovered.view, recovered.value);
  }
}

/** The sites whose promises we can use: made in this epoch, caught up with, and with all values here. */
export function promisedBy({ state }: Context, leadership: Leadership): number[] {
  const { frontier, slots } = state;
  const isKnown = ({ slot, view }: { slot: number; view: number }): boolean =>
    slot <= frontier.slot || (slots.get(slot)?.view ?? -1) >= view;
  return [...leadership.promises]
    .filter(([, { executed }]) => executed >= frontier.epoch && executed <= frontier.slot)
    .filter(([, { accepted }]) => accepted.every(isKnown))
    .map(([site]) => site);
}

export function advancePrepare(context: Context, leadership: Leadership): void {
  const { state } = context;
  if (!leadership.hasPrepared) context.send(context.others, { type: 'prepare' });
  leadership.hasPrepared = true;
  if (promisedBy(context, leadership).length + 1 < context.quorum.majority) return;

  const held = [...state.slots].filter(([, slot]) => slot.view !== undefined).map(([number]) => number);
  leadership.recoveredThrough = Math.max(0, ...held);
  leadership.nextSlot = state.frontier.slot + 1;
}
