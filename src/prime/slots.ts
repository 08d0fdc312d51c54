// The open slots of the global order, which every sub-protocol looks at.
import { KEPT_WINDOWS } from '../transfer/retention.js';
import type { Context } from './context.js';
import { joinCuts } from './cuts.js';
import type { Cut } from './messages.js';
import type { Slot } from './state.js';

/** A slot's state, or undefined if it is executed or too far ahead to keep. */
export function slotAt({ state, config }: Context, number: number): Slot | undefined {
  const ahead = number - state.frontier.slot;
  if (ahead <= 0 || ahead > KEPT_WINDOWS * config.windowSlots) return undefined;
  let slot = state.slots.get(number);
  if (!slot) {
    slot = { prepares: new Map(), commits: new Map() };
    state.slots.set(number, slot);
  }
  return slot;
}

/** The most that the unbroken run of slots after the frontier will achieve. */
export function proposedCut(context: Context): Cut {
  const { state } = context;
  let cut: Cut = state.frontier;
  for (let number = state.frontier.slot + 1; number <= context.windowEnd; number++) {
    const slot = state.slots.get(number);
    const next = slot?.committed?.cut ?? slot?.accepted;
    if (!next) break;
    cut = joinCuts(cut, next);
  }
  return cut;
}
