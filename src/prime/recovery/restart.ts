// Rebuilds a restarted server's state from its journal, so that it says nothing to contradict itself.
// Signatures are deterministic, so what it had signed it simply signs again.

import type { Context } from '../context.js';
import { catchUpClock } from '../execution.js';
import { entryAt } from '../preordering.js';
import { slotAt } from '../slots.js';

export function recover(context: Context): void {
  const { state, journal } = context;
  const identity = journal.identity();
  if (!identity) {
    journal.saveIdentity(state);
    return;
  }
  Object.assign(state, identity);
  state.frontier = journal.frontier(state.frontier);
  state.logStart = journal.logStart();
  state.view = journal.view() ?? state.view;

  const summary = journal.summary();
  state.summaryNumber = summary?.number ?? 0;
  state.due = summary?.due ?? 0;
  catchUpClock(context, Math.max(journal.clock(), summary?.clock ?? 0, state.frontier.time));

  recoverStreams(context, summary?.certified ?? []);
  recoverSlots(context);
  if (state.view.suspected) context.announce({ type: 'newLeader', view: state.view.number + 1 });
  for (const list of state.view.change.endorsed.values()) {
    context.announce({ type: 'endorsement', view: state.view.number, list });
  }
}

function recoverStreams(context: Context, summarized: number[]): void {
  const { state, journal, me } = context;
  state.nextSequence = context.executedOf(me) + 1;
  state.streams.forEach((stream, origin) => {
    const executed = context.executedOf(origin);
    stream.certified = Math.max(executed, summarized[origin] ?? 0);
    stream.reconciled = executed;
    for (const { sequence, digest, bytes } of journal.requestsAfter(origin, executed)) {
      const entry = entryAt(context, origin, sequence);
      if (!entry) throw new Error(`The journal holds request ${sequence} of ${origin}, beyond its window`);
      entry.held = digest;
      entry.heldBytes = bytes;
      stream.heldBytes += bytes;
      if (sequence <= stream.certified) entry.certified = digest;
      if (context.isMember) entry.acks.set(me, journal.acknowledged(origin, sequence) ?? digest);
      if (origin === me) state.nextSequence = sequence + 1;
    }
  });
}

function recoverSlots(context: Context): void {
  const { state, journal } = context;
  const view = state.view.number;
  for (const number of state.view.installed?.replayed.keys() ?? []) slotAt(context, number);
  for (const [number, record] of journal.slots()) {
    const slot = slotAt(context, number);
    if (!slot) throw new Error(`The journal holds slot ${number}, beyond its window`);
    slot.prepared = record.prepared;
    if (record.view !== view) continue;
    slot.proposal = record.proposal;
    slot.accepted = record.accepted;
    if (slot.proposal) state.leading.nextSlot = number + 1;
    if (slot.accepted) context.announce({ type: 'prepare', view, slot: number, cut: slot.accepted });
    if (slot.prepared?.view === view) {
      context.announce({ type: 'commit', view, slot: number, cut: slot.prepared.cut });
    }
  }
}
