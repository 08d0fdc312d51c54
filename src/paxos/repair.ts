// Retransmission and catch-up. While anything is unfinished a timer runs, and whatever has not moved
// since it last fired is said again. An idle site sends only a rare status, from which a site that
// missed the last message learns that it is behind.

import { at } from '../base/at.js';
import { NEVER } from '../base/time.js';
import { KEPT_WINDOWS } from '../transfer/retention.js';
import type { Context } from './context.js';
import { logAfter } from './execution.js';
import { addBatch, forwardAgain } from './forwarding.js';
import { sendStatus, testLeader } from './leader-election.js';
import type { BodyOf } from './messages.js';
import { keepValue, slotAt } from './ordering.js';
import { promisedBy } from './prepare.js';

const BASE_REPAIR_MS = 400;
/** How far apart statuses are: while any site may be behind, and while all are known to be level. */
const STATUS_MS = 4000;
const LEVEL_STATUS_MS = 30_000;
/** What one round of retransmission, or one answer to a fetch, may carry. */
const RESENT_BYTES = 1024 * 1024;
/** Further behind than this, we ask for more as soon as an answer has been used. */
const FAR_BEHIND_SLOTS = 8;

function repairIntervalMs({ state }: Context): number {
  return BASE_REPAIR_MS + state.latencyMs;
}

export function slotsBehind({ state }: Context): number {
  return Math.max(...state.peers.map(({ executed }) => executed)) - state.frontier.slot;
}

/** Sites that have executed more than we have, and that may still have the log of it. */
function sources(context: Context): number[] {
  const { slot } = context.state.frontier;
  return context.others.filter(
    (site) => context.peer(site).executed > slot && context.peer(site).logStart <= slot,
  );
}

/** Whether the log that we need is gone, or is held only by sites that do not answer. */
export function needsSnapshot(context: Context): boolean {
  const { peers, frontier, repair } = context.state;
  const isTrimmed = peers.some(({ logStart }) => logStart > frontier.slot);
  return isTrimmed && (sources(context).length === 0 || repair.stalls > 2 * peers.length);
}

function statusDueAt(context: Context): number {
  const { announced, frontier } = context.state;
  const claims = [announced.slot, ...context.others.map((site) => context.peer(site).executed)];
  return announced.at + (claims.every((slot) => slot === frontier.slot) ? LEVEL_STATUS_MS : STATUS_MS);
}

/** Returns when to call again. */
export function repair(context: Context): number {
  const { state, now } = context;
  if (!state.isMember && slotsBehind(context) <= context.config.windowSlots) {
    addBatch(context, { site: context.me, entries: [], rejoin: state.nonce });
  }
  if (now >= statusDueAt(context)) {
    sendStatus(context, context.others);
    state.announced = { at: now, slot: state.frontier.slot };
  }
  const isPreparing = state.leadership !== undefined && state.leadership.nextSlot === undefined;
  const isUnfinished =
    isPreparing || state.pending.size > 0 || state.slots.size > 0 || slotsBehind(context) > 0;
  if (isUnfinished && now >= state.repair.at) resend(context);
  if (!isUnfinished) state.repair.at = NEVER;
  else if (now >= state.repair.at || state.repair.at === NEVER) {
    state.repair.at = now + repairIntervalMs(context);
    state.repair.slot = state.frontier.slot;
  }
  return Math.min(state.repair.at, statusDueAt(context));
}

function resend(context: Context): void {
  const { state, now } = context;
  // A slow link is not a lossy one: resend only what has been overtaken, unless nothing gets through.
  const quietSince = now - 2 * repairIntervalMs(context);
  forwardAgain(context, state.served.at < quietSince ? quietSince : state.served.sentAt);

  const isStalled = state.frontier.slot === state.repair.slot;
  state.repair.stalls = isStalled ? state.repair.stalls + 1 : 0;
  const { leadership } = state;
  if (leadership && leadership.nextSlot === undefined) {
    const promised = promisedBy(context, leadership);
    context.send(
      context.others.filter((site) => !promised.includes(site)),
      { type: 'prepare' },
    );
  }
  if (!isStalled && slotsBehind(context) <= FAR_BEHIND_SLOTS) return;
  sendStatus(context, context.others, true);
  if (state.repair.stalls > context.config.size) testLeader(context);
  if (leadership?.nextSlot !== undefined) proposeAgain(context, leadership.nextSlot);
  const ahead = sources(context);
  if (ahead.length > 0) context.send([at(ahead, state.repair.stalls % ahead.length)], { type: 'fetch' });
}

function proposeAgain(context: Context, nextSlot: number): void {
  const { state } = context;
  let bytes = 0;
  for (let number = state.frontier.slot + 1; number < nextSlot && bytes < RESENT_BYTES; number++) {
    const slot = state.slots.get(number);
    if (!slot || slot.chosen) continue;
    bytes += slot.bytes;
    const silent = context.others.filter((site) => !slot.voters.has(site));
    context.send(silent, { type: 'propose', slot: number, value: context.value(number) });
  }
}

export function onFetch(context: Context, from: number, executed: number): void {
  const { state, config } = context;
  sendStatus(context, [from]);
  if (executed < state.logStart) return;
  const slots: [number, Buffer][] = [];
  let bytes = 0;
  for (const [slot, value] of logAfter(context, executed)) {
    if (bytes >= RESENT_BYTES || slot > executed + KEPT_WINDOWS * config.windowSlots) break;
    slots.push([slot, value]);
    bytes += value.length;
  }
  slots.forEach(([slot, value], index) => {
    context.send([from], { type: 'chosen', slot, value, isLast: index === slots.length - 1 });
  });
}

export function onChosen(context: Context, chosen: BodyOf<'chosen'>): void {
  const slot = slotAt(context, chosen.slot);
  if (!slot) return;
  // The sender's view, which we have entered, is no earlier than the one that chose the value.
  keepValue(context, chosen.slot, slot, context.state.view, chosen.value);
  slot.chosen = true;
}

/** Follows one answer to a fetch with the next, without waiting for the timer. */
export function fetchMore(context: Context, from: number, chosen: BodyOf<'chosen'>): void {
  const { state } = context;
  if (!chosen.isLast || chosen.slot !== state.frontier.slot || slotsBehind(context) <= 0) return;
  context.send([from], { type: 'fetch' });
  state.repair.at = context.now + repairIntervalMs(context);
}
