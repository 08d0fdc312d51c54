// Prime's view change (thesis 4.4). The participants spread their REPORTs, and each names a quorum of them in
// a VC-LIST. A quorum's VC-PARTIAL-SIGs on one list make a VC-PROOF, all without the leader. The leader's one
// task is to pick a proof and sign it as its REPLAY, and Suspect-Leader times that. Every slot that the
// reports bind is then agreed again in the new view, so it gains a certificate of that view, no-ops included.

import { at } from '../base/at.js';
import { encode } from '../codec/schema.js';
import { sha256 } from '../crypto/hash.js';
import type { Context } from './context.js';
import { showEveryone, suspectLeader } from './leader-election.js';
import { sendDecided } from './log.js';
import {
  type Certificate,
  type Cut,
  type Message,
  type Replay,
  type Report,
  type ReportList,
  reportList,
  type Signatures,
  type SignedAs,
} from './messages.js';
import { broadcastReport, joinBroadcasts, resendBroadcasts } from './reliable-broadcast.js';
import { slotAt } from './slots.js';
import { emptyCut } from './state.js';
import { awaitReplay, replayArrived } from './suspect-leader.js';

function keyOf(list: ReportList): string {
  return sha256(encode(reportList, list));
}

export function advanceViewChange(context: Context): void {
  const { view } = context.state;
  if (view.installed) return;
  const { change } = view;
  if (context.isMember && !change.replay) {
    if (!change.reported) report(context);
    if (!change.lists.has(context.me)) offerList(context);
    for (const list of change.lists.values()) endorse(context, list);
    if (change.proof) pressForReplay(context, change.proof);
  }
  if (change.replay) install(context, change.replay.statement.list);
}

/**
 * Broadcasts our REPORT and PC-SET. Committed slots are included: until we have executed a slot, our prepare
 * certificate may be the only word of it.
 */
function report(context: Context): void {
  const { state } = context;
  const prepared = [...state.slots.values()]
    .flatMap((slot) => (slot.prepared && slot.prepared.view < state.view.number ? [slot.prepared] : []))
    .sort((left, right) => left.slot - right.slot);
  state.view.change.reported = true;
  context.viewIsUnsaved = true;
  broadcastReport(context, { incarnation: state.incarnation, executed: state.frontier.slot, prepared });
  joinBroadcasts(context);
}

/**
 * A delivered report is complete once we have executed as far as it claims, so a false claim holds up only
 * that report. A report from before a wipe is useless, since its sender has voted again since.
 */
function completeReport(context: Context, origin: number): { report: Report; digest: string } | undefined {
  const { frontier, view } = context.state;
  const broadcast = view.change.broadcasts[origin];
  const held = broadcast?.held;
  if (!held || broadcast.delivered !== held.digest) return undefined;
  const isCurrent = held.report.incarnation >= at(frontier.members, origin).incarnation;
  return isCurrent && held.report.executed <= frontier.slot ? held : undefined;
}

function startOf(reports: Report[]): number {
  return 1 + Math.max(...reports.map(({ executed, prepared }) => prepared.at(-1)?.slot ?? executed));
}

/** Sends our VC-LIST, once a quorum's reports are complete. */
function offerList(context: Context): void {
  const { view } = context.state;
  const complete = view.change.broadcasts
    .flatMap((_, origin) => {
      const held = completeReport(context, origin);
      return held ? [{ origin, ...held }] : [];
    })
    .slice(0, context.quorum.intersecting);
  if (complete.length < context.quorum.intersecting) return;
  const list = {
    reports: complete.map(({ origin, digest }) => ({ origin, digest })),
    start: startOf(complete.map(({ report }) => report)),
  };
  view.change.lists.set(context.me, list);
  context.viewIsUnsaved = true;
  context.sendTimely(context.others, { type: 'reportList', view: view.number, list });
}

/** Keeps a peer's VC-LIST until we can endorse it. */
export function onReportList(context: Context, from: number, { view, list }: Message<'reportList'>): void {
  const { number, change } = context.state.view;
  if (view !== number) return;
  const known = change.lists.get(from);
  // A list that was on its way as a rejoin executed must not keep its successor out.
  if (!known || (!context.followsFirstRules && !change.endorsed.has(keyOf(known))))
    change.lists.set(from, list);
}

/** Sends our VC-PARTIAL-SIG for a list, once every report that the list names is complete here. */
function endorse(context: Context, list: ReportList): void {
  const { view } = context.state;
  const key = keyOf(list);
  const origins = new Set(list.reports.map(({ origin }) => origin));
  if (view.change.endorsed.has(key) || origins.size < context.quorum.intersecting) return;
  const reports: Report[] = [];
  for (const { origin, digest } of list.reports) {
    const held = completeReport(context, origin);
    if (held?.digest !== digest) return;
    reports.push(held.report);
  }
  if (list.start !== startOf(reports)) return;
  view.change.endorsed.set(key, list);
  context.viewIsUnsaved = true;
  context.announce({ type: 'endorsement', view: view.number, list });
}

/** Collects VC-PARTIAL-SIGs. A quorum of them on one list is a VC-PROOF. */
export function onEndorsement(context: Context, from: number, signed: SignedAs<'endorsement'>): void {
  const { number, change } = context.state.view;
  const { view, list } = signed.statement;
  if (signed.signer !== from || view !== number || change.proof || change.replay) return;
  const key = keyOf(list);
  const signers = change.endorsements.get(key) ?? new Map<number, Buffer>();
  // A correct participant endorses at most one list from each participant.
  const given = [...change.endorsements.values()].filter((others) => others.has(from)).length;
  if (signers.has(from) || given >= context.config.size) return;
  if (!context.isAuthentic(signed)) {
    context.reportFaulty(from, 'sent an endorsement with a false signature');
    return;
  }
  change.endorsements.set(key, signers.set(from, signed.proof));
  if (signers.size < context.quorum.intersecting) return;
  const signatures = [...signers].map(([signer, proof]) => ({ signer, proof }));
  adoptProof(context, list, signatures);
}

export function onViewChangeProof(context: Context, from: number, proof: Message<'viewChangeProof'>): void {
  const { number, change } = context.state.view;
  const { view, list, signatures } = proof;
  if (view !== number || change.proof || change.replay) return;
  if (context.isCertified({ type: 'endorsement', view, list }, signatures))
    adoptProof(context, list, signatures);
  else context.reportFaulty(from, 'sent a false view-change proof');
}

function adoptProof(context: Context, list: ReportList, signatures: Signatures): void {
  const { number: view, change } = context.state.view;
  change.proof = { list, signatures };
  context.viewIsUnsaved = true;
  context.sendTimely(context.others, { type: 'viewChangeProof', view, list, signatures });
}

/** With a VC-PROOF in hand, the leader sends its REPLAY, and a follower starts to time the leader. */
function pressForReplay(context: Context, proof: { list: ReportList; signatures: Signatures }): void {
  const { view, monitor } = context.state;
  if (context.leader !== context.me) {
    if (monitor.demands.length === 0) awaitReplay(context);
  } else if (!view.change.replayed) {
    view.change.replayed = true;
    context.viewIsUnsaved = true;
    context.announce({ type: 'replay', view: view.number, ...proof });
  }
}

/** Keeps and floods the leader's REPLAY. A second, with another list, is proof against the leader. */
export function onReplay(context: Context, from: number, replay: Replay): void {
  const { number, change } = context.state.view;
  const { view, list, signatures } = replay.statement;
  if (view !== number || replay.signer !== context.leader) return;
  if (change.replay && keyOf(change.replay.statement.list) === keyOf(list)) return;
  if (!context.isAuthentic(replay) || !context.isCertified({ type: 'endorsement', view, list }, signatures)) {
    context.reportFaulty(from, 'sent a forged replay, or one with a false proof');
    return;
  }
  if (change.replay) {
    showEveryone(context, [change.replay, replay]);
    context.reportFaulty(context.leader, `signed two replays for view ${view}`);
    suspectLeader(context, 'it signed two replays');
    return;
  }
  change.replay = replay;
  context.viewIsUnsaved = true;
  replayArrived(context);
  if (from !== context.me) context.forward(context.others, replay);
}

/** Binds each slot that some report may have seen ordered to the cut prepared in the latest view. */
function install(context: Context, list: ReportList): void {
  const { view, frontier } = context.state;
  const replayed = new Map<number, Cut>();
  if (frontier.slot < list.start - 1) {
    const reports: Report[] = [];
    for (const { origin, digest } of list.reports) {
      const held = view.change.broadcasts[origin]?.held;
      if (held?.digest !== digest) return;
      reports.push(held.report);
    }
    const certificates = reports.flatMap(({ prepared }) => prepared);
    const executed = Math.max(...reports.map((listed) => listed.executed));
    for (let slot = executed + 1; slot < list.start; slot++) {
      replayed.set(slot, latestFor(slot, certificates)?.cut ?? emptyCut(context.config.size));
      // Only open slots are voted on, and a hole may not have been opened by any message.
      slotAt(context, slot);
    }
  }
  view.installed = { start: list.start, replayed };
  context.viewIsUnsaved = true;
  // We will not vote again on slots that we have executed, so others need their certificates.
  for (const { origin } of list.reports) {
    const executed = view.change.broadcasts[origin]?.held?.report.executed;
    if (origin !== context.me && executed !== undefined) sendDecided(context, origin, executed);
  }
}

function latestFor(slot: number, certificates: Certificate[]): Certificate | undefined {
  let latest: Certificate | undefined;
  for (const certificate of certificates) {
    if (certificate.slot === slot && certificate.view > (latest?.view ?? -1)) latest = certificate;
  }
  return latest;
}

export function resendViewChange(context: Context, to: number[]): void {
  const { number: view, change } = context.state.view;
  if (change.replay) context.forward(to, change.replay);
  resendBroadcasts(context, to);
  if (change.replay) return;
  const list = change.lists.get(context.me);
  if (list) context.sendTimely(to, { type: 'reportList', view, list });
  if (change.proof) {
    context.sendTimely(to, { type: 'viewChangeProof', view, ...change.proof });
    return;
  }
  for (const [key, endorsed] of change.endorsed) {
    const proof = change.endorsements.get(key)?.get(context.me);
    if (proof)
      context.forward(to, {
        signer: context.me,
        statement: { type: 'endorsement', view, list: endorsed },
        proof,
      });
  }
}
