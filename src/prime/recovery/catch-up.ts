// Answers a peer's fetch with the certificates and requests that it lacks. An answer doubles while the peer
// uses what it is sent, and each peer is served at a bounded rate, so a peer that asks endlessly costs
// little.

import { at } from '../../base/at.js';
import { charge, isSpent } from '../../base/rate-limit.js';
import { LONG_AGO } from '../../base/time.js';
import { KEPT_WINDOWS } from '../../transfer/retention.js';
import { SLOW_LINK_BYTES_PER_MS, STREAM_WINDOW } from '../config.js';
import type { Context } from '../context.js';
import { sendElectionProof } from '../leader-election.js';
import { recordsAfter } from '../log.js';
import type { Message } from '../messages.js';
import { sendRequest } from '../reconciliation.js';
import { resendViewChange } from '../view-change.js';
import { resendUnfinished, statusOf } from './repair.js';

/** What a message costs to serve, in bytes, on top of its size. */
const MESSAGE_COST_BYTES = 2048;
const FIRST_ANSWER_SLOTS = 4;

export function onFetch(context: Context, from: number, request: Message<'fetch'>): void {
  const { config, now } = context;
  const peer = context.peer(from);
  const isWellFormed = [request.eligible, request.certified, request.wanted].every(
    ({ length }) => length === config.size,
  );
  const burstMs = (2 * config.fetchBytes) / config.fetchBytesPerMs;
  if (!isWellFormed || isSpent(peer.servedUntil, now, burstMs)) return;
  peer.executed = request.executed;

  const last = peer.fetched;
  const hasUsedLast = last !== undefined && request.executed >= last.halfway;
  if (last && !hasUsedLast && now < last.at + config.minRepairMs / 2) {
    context.chargeExcess(from);
    return;
  }
  let costBytes = MESSAGE_COST_BYTES * resendOwnWords(context, from, request);
  const mark = `${request.executed} ${request.certified}`;
  if (last?.mark !== mark || now >= last.until) {
    const slots = Math.min(
      hasUsedLast ? 2 * last.slots : FIRST_ANSWER_SLOTS,
      KEPT_WINDOWS * config.windowSlots,
    );
    const sent = sendMissing(context, from, request, slots);
    const halfway = request.executed + Math.max(1, Math.ceil(sent.slots / 2));
    const until = now + sent.costBytes / SLOW_LINK_BYTES_PER_MS;
    peer.fetched = { mark, at: now, until, halfway, slots: Math.max(sent.slots, FIRST_ANSWER_SLOTS) };
    costBytes += sent.costBytes;
  } else last.at = now;
  context.sendBulk([from], statusOf(context, true));
  peer.servedUntil = charge(peer.servedUntil, now, costBytes / config.fetchBytesPerMs);
}

/** Repeats what we have said that the peer may have missed. Returns about how many messages that took. */
function resendOwnWords(context: Context, to: number, request: Message<'fetch'>): number {
  const { state, config } = context;
  const view = state.view.number;
  let messages = 1;
  if (!context.followsFirstRules) {
    // Repeats go in the timely class, and a peer that is only asking for its next batch has just had them.
    const peer = context.peer(to);
    if (context.now < (peer.repeatedAt ?? LONG_AGO) + config.minRepairMs / 2) return messages;
    peer.repeatedAt = context.now;
  }
  if (request.view < view) sendElectionProof(context, [to]);
  if (request.view < view || (request.view === view && !request.installed)) {
    resendViewChange(context, [to]);
    messages += 4 * config.size;
  }
  if (request.executed + config.windowSlots >= state.frontier.slot)
    messages += resendUnfinished(context, [to]);
  return messages;
}

/** Sends the next certificates and requests that the peer needs, oldest first. */
function sendMissing(
  context: Context,
  to: number,
  request: Message<'fetch'>,
  maxSlots: number,
): { slots: number; costBytes: number } {
  const { config, state } = context;
  const held = [...request.certified];
  const sent = { slots: 0, costBytes: 0 };

  const sendThrough = (eligible: number[]): boolean =>
    state.streams.every((stream, origin) => {
      const executed = at(request.eligible, origin);
      const last = Math.min(at(eligible, origin), stream.certified, executed + STREAM_WINDOW);
      for (let sequence = Math.max(at(held, origin), executed) + 1; sequence <= last; sequence++) {
        if (sent.costBytes >= config.fetchBytes) return false;
        sent.costBytes += MESSAGE_COST_BYTES + sendRequest(context, [to], origin, sequence);
        held[origin] = sequence;
      }
      return at(eligible, origin) <= executed + STREAM_WINDOW;
    });

  for (const { certificate } of recordsAfter(context, request.executed)) {
    if (certificate.slot > request.executed + maxSlots) return sent;
    context.sendBulk([to], { type: 'decided', certificate });
    sent.slots++;
    sent.costBytes += MESSAGE_COST_BYTES;
    if (!sendThrough(certificate.cut.eligible) || sent.costBytes >= config.fetchBytes) return sent;
  }
  sendThrough(request.wanted);
  return sent;
}
