// Turns committed cuts into blocks, in slot order, and keeps the log of them.

import { at } from '../base/at.js';
import { decode } from '../codec/schema.js';
import type { Block } from './config.js';
import type { Context } from './context.js';
import { cutKey, joinCuts } from './cuts.js';
import { recordsAfter } from './log.js';
import { type Certificate, type Cut, payload, type Rejoin } from './messages.js';
import { forgetExecuted } from './preordering.js';
import { reconcile } from './reconciliation.js';
import { admitRejoins, checkOwnIncarnation } from './recovery/incarnations.js';
import { restartBroadcast } from './reliable-broadcast.js';
import { emptyCut, type Frontier, type Member, type Slot } from './state.js';

/** What a block adds to the log besides its requests. Its certificate's true size varies among participants. */
const BLOCK_COST_BYTES = 1024;

/** Executes the next slot if it is committed and we have its requests. */
export function executeNext(context: Context): boolean {
  const { state } = context;
  const slot = state.slots.get(state.frontier.slot + 1);
  const certificate = slot?.committed;
  if (!certificate) return false;
  const hasRequests = state.streams.every(
    (stream, origin) => stream.certified >= at(certificate.cut.eligible, origin),
  );
  if (!hasRequests) return false;
  if (!context.followsFirstRules) standInForVotes(context, slot, certificate);
  execute(context, certificate);
  return true;
}

/**
 * We cast no votes in a slot once we have executed it. If a faulty participant has helped us execute before
 * we voted, the others may be waiting for our votes. So they get the commit certificate instead, and the
 * RECON parts that would have gone with our COMMIT.
 */
function standInForVotes(
  context: Context,
  { accepted, prepared, proposal }: Slot,
  certificate: Certificate,
): void {
  const hasVoted =
    accepted !== undefined &&
    prepared?.view === context.state.view.number &&
    cutKey(accepted) === cutKey(certificate.cut);
  if (hasVoted || !context.isMember) return;
  const waiting = context.others.filter((peer) => context.peer(peer).executed < certificate.slot);
  // With a correct participant known to be past the slot, we are only catching up.
  if (context.others.length - waiting.length >= context.quorum.oneCorrect) return;
  context.sendTimely(waiting, { type: 'decided', certificate });
  reconcile(context, certificate.cut, proposal?.statement.matrix);
}

function execute(context: Context, certificate: Certificate): void {
  const { state, journal } = context;
  const before = state.frontier;
  const cut = joinCuts(before, certificate.cut);
  const { events, rejoins, bytes } = readRequests(context, before, cut);

  state.frontier = {
    ...cut,
    slot: certificate.slot,
    bytes: before.bytes + bytes + BLOCK_COST_BYTES,
    members: before.members,
  };
  if (events.length > 0) state.activeAt = context.now;
  admitRejoins(context, rejoins);
  journal.saveBlock({ certificate, before, slotAfter: state.frontier.slot });
  reachFrontier(context, before.members);
  context.host.deliver({ slot: state.frontier.slot, time: cut.time, events });
}

function readRequests(
  context: Context,
  from: Cut,
  to: Cut,
): Pick<Block, 'events'> & { rejoins: Rejoin[]; bytes: number } {
  const events: Block['events'] = [];
  const rejoins: Rejoin[] = [];
  let bytes = 0;
  to.eligible.forEach((last, origin) => {
    for (let sequence = at(from.eligible, origin) + 1; sequence <= last; sequence++) {
      const encoded = context.journal.request(origin, sequence);
      if (!encoded)
        throw new Error(`Request ${sequence} of participant ${origin} is missing from the journal`);
      const request = decode(payload, encoded);
      for (const data of request.events) events.push({ origin, data });
      rejoins.push(...request.rejoins);
      bytes += encoded.length;
    }
  });
  return { events, rejoins, bytes };
}

/** Stores the frontier, and lets go of everything behind it. */
function reachFrontier(context: Context, formerMembers: Member[]): void {
  const { state, journal } = context;
  const membersChanged = state.frontier.members !== formerMembers;
  journal.saveFrontier(state.frontier, membersChanged);
  state.advancedAt = context.now;
  for (const number of state.slots.keys()) {
    if (number > state.frontier.slot) continue;
    state.slots.delete(number);
    journal.deleteSlot(number);
  }
  for (let origin = 0; origin < context.config.size; origin++) forgetExecuted(context, origin);
  catchUpClock(context, state.frontier.time);
  if (!membersChanged) return;
  // What we proposed may lie in slots that were skipped.
  state.leading.cut = emptyCut(context.config.size);
  formerMembers.forEach(({ incarnation }, participant) => {
    if (incarnation !== context.incarnationOf(participant)) restartBroadcast(context, participant);
  });
  checkOwnIncarnation(context);
}

export function catchUpClock({ state, now }: Context, time: number): void {
  state.clockOffset = Math.max(state.clockOffset, time - now);
}

/** Jumps to a frontier whose state the host has fetched from others. */
export function installFrontier(context: Context, frontier: Frontier): void {
  const { state, journal } = context;
  const { members } = state.frontier;
  state.frontier = frontier;
  state.logStart = frontier.slot;
  journal.saveLogStart(frontier.slot);
  reachFrontier(context, members);
}

export function* blocksAfter(context: Context, slot: number): Iterable<Block> {
  for (const { before, certificate, slotAfter } of recordsAfter(context, slot)) {
    const cut = joinCuts(before, certificate.cut);
    yield { slot: slotAfter, time: cut.time, events: readRequests(context, before, cut).events };
  }
}
