// Bracha's reliable broadcast (thesis 2.3) of view-change REPORTs: if one correct participant delivers a
// report, all of them deliver the same one. The `report` message is the RB-INIT. RB-ECHO and RB-READY name
// the report by digest, so whoever delivers a report hands it to the peers that did not echo it.

import { at } from '../base/at.js';
import { agreedValue } from '../base/quorum.js';
import { encode } from '../codec/schema.js';
import { type Digest, sha256 } from '../crypto/hash.js';
import type { Context } from './context.js';
import { isValidCertificate } from './global-ordering.js';
import { sendDecided } from './log.js';
import { type Message, type Report, report as reportCodec } from './messages.js';
import { type Broadcast, newBroadcast } from './state.js';

/**
 * A new incarnation reports afresh, so what its predecessor began to broadcast is forgotten. The VC-LISTs may
 * name that report, so they are offered and endorsed again.
 */
export function restartBroadcast(context: Context, origin: number): void {
  const { change } = context.state.view;
  change.broadcasts[origin] = newBroadcast();
  context.viewIsUnsaved = true;
  if (context.followsFirstRules) return;
  change.lists.clear();
  change.endorsed.clear();
  change.endorsements.clear();
}

export function broadcastReport(context: Context, report: Report): void {
  const { me, state } = context;
  const digest = sha256(encode(reportCodec, report));
  const broadcast = at(state.view.change.broadcasts, me);
  broadcast.held = { report, digest };
  context.sendTimely(context.others, { type: 'report', view: state.view.number, origin: me, report });
  vote(context, 'echo', me, digest);
  advanceBroadcast(context, me);
}

export function onReport(context: Context, from: number, { view, origin, report }: Message<'report'>): void {
  const { state } = context;
  const broadcast = state.view.change.broadcasts[origin];
  if (view !== state.view.number || !broadcast) return;
  const digest = sha256(encode(reportCodec, report));
  if (broadcast.held?.digest === digest) return;

  const replayed = state.view.change.replay?.statement.list.reports.find(
    (listed) => listed.origin === origin,
  );
  const backed = replayed?.digest ?? agreedValue(broadcast.readies.values(), context.quorum.oneCorrect);
  if (backed === undefined) {
    if (from !== origin || broadcast.held || report.incarnation !== context.incarnationOf(origin)) return;
    if (!isValidReport(context, report)) {
      context.reportFaulty(from, 'sent a view-change report with a false certificate');
      return;
    }
  } else if (backed !== digest) return;

  broadcast.held = { report, digest };
  if (from === origin && report.incarnation === context.incarnationOf(origin)) {
    vote(context, 'echo', origin, digest);
    // Others can use a report only once they have executed as far as its sender.
    sendDecided(context, origin, report.executed);
  }
  advanceBroadcast(context, origin);
}

function isValidReport(context: Context, { executed, prepared }: Report): boolean {
  return prepared.every(
    (certificate, index) =>
      certificate.slot > (prepared[index - 1]?.slot ?? executed) &&
      certificate.slot <= executed + context.config.windowSlots &&
      certificate.view < context.state.view.number &&
      isValidCertificate(context, 'prepare', certificate),
  );
}

export function onEchoOrReady(context: Context, from: number, message: Message<'echo' | 'ready'>): void {
  const { view } = context.state;
  const broadcast = view.change.broadcasts[message.origin];
  if (
    message.view !== view.number ||
    !broadcast ||
    message.incarnation !== context.incarnationOf(message.origin)
  )
    return;
  const votes = votesOf(broadcast, message.type);
  if (votes.has(from)) return;
  votes.set(from, message.digest);
  advanceBroadcast(context, message.origin);
}

function votesOf(broadcast: Broadcast, type: 'echo' | 'ready'): Map<number, Digest> {
  return type === 'echo' ? broadcast.echoes : broadcast.readies;
}

function vote(context: Context, type: 'echo' | 'ready', origin: number, digest: Digest): void {
  const { view } = context.state;
  const votes = votesOf(at(view.change.broadcasts, origin), type);
  if (!context.isMember || votes.has(context.me)) return;
  votes.set(context.me, digest);
  context.viewIsUnsaved = true;
  context.sendTimely(context.others, {
    type,
    view: view.number,
    origin,
    incarnation: context.incarnationOf(origin),
    digest,
  });
}

/** Casts the votes that we withheld while we were not a member. */
export function joinBroadcasts(context: Context): void {
  context.state.view.change.broadcasts.forEach(({ held }, origin) => {
    if (held) vote(context, 'echo', origin, held.digest);
    advanceBroadcast(context, origin);
  });
}

function advanceBroadcast(context: Context, origin: number): void {
  const { quorum, state } = context;
  const broadcast = at(state.view.change.broadcasts, origin);
  const backed =
    agreedValue(broadcast.echoes.values(), quorum.intersecting) ??
    agreedValue(broadcast.readies.values(), quorum.oneCorrect);
  if (backed !== undefined) vote(context, 'ready', origin, backed);

  const { held } = broadcast;
  if (!held || broadcast.delivered !== undefined) return;
  if (agreedValue(broadcast.readies.values(), quorum.mostlyCorrect) !== held.digest) return;
  broadcast.delivered = held.digest;
  context.viewIsUnsaved = true;
  const lacking = context.others.filter((peer) => broadcast.echoes.get(peer) !== held.digest);
  context.sendTimely(lacking, { type: 'report', view: state.view.number, origin, report: held.report });
}

/** RB-ECHO and RB-READY go first: a report that does not come from its origin needs their backing. */
export function resendBroadcasts(context: Context, to: number[]): void {
  const { number: view, change } = context.state.view;
  change.broadcasts.forEach((broadcast, origin) => {
    for (const type of ['echo', 'ready'] as const) {
      const digest = votesOf(broadcast, type).get(context.me);
      if (digest !== undefined)
        context.sendTimely(to, { type, view, origin, incarnation: context.incarnationOf(origin), digest });
    }
    if (broadcast.held)
      context.sendTimely(to, { type: 'report', view, origin, report: broadcast.held.report });
  });
}
