// Leader election (thesis 4.3.6): a participant that suspects the leader sends NEW-LEADER, and a quorum of
// those make a NEW-LEADER-PROOF, which moves everyone to the next view. A participant that suspects alone
// goes on working in the current view.

import type { Context } from './context.js';
import type { Message, Signatures, Signed, SignedAs } from './messages.js';
import { emptyCut, newView } from './state.js';
import { resetMonitor } from './turnarounds.js';

export function suspectLeader(context: Context, reason: string): void {
  const { view } = context.state;
  if (view.suspected || !context.isMember) return;
  view.suspected = true;
  context.journal.saveView(view);
  context.announce({ type: 'newLeader', view: view.number + 1 });
  context.host.notify({ type: 'suspected', view: view.number, leader: context.leader, reason });
}

/**
 * Passes on proof against the leader, once a view: `view.suspected` records that we have. A non-member never
 * sets that flag, so it keeps quiet, or several non-members would echo each other without end.
 */
export function showEveryone(context: Context, proof: Signed[]): void {
  if (context.state.view.suspected || !context.isMember) return;
  for (const signed of proof) context.forward(context.others, signed);
}

export function onNewLeader(context: Context, from: number, signed: SignedAs<'newLeader'>): void {
  const { state } = context;
  const { view } = signed.statement;
  const peer = context.peer(from);
  if (signed.signer !== from || view !== state.view.number + 1 || peer.newLeader) return;
  if (!context.isAuthentic(signed)) {
    context.reportFaulty(from, 'sent a suspicion with a false signature');
    return;
  }
  peer.newLeader = signed;
  const signatures = state.peers.flatMap(({ newLeader }, signer) =>
    newLeader ? [{ signer, proof: newLeader.proof }] : [],
  );
  if (signatures.length >= context.quorum.intersecting) enterView(context, view, signatures);
}

export function onNewLeaderProof(
  context: Context,
  from: number,
  { view, signatures }: Message<'newLeaderProof'>,
): void {
  if (view <= context.state.view.number) return;
  if (context.isCertified({ type: 'newLeader', view }, signatures)) enterView(context, view, signatures);
  else context.reportFaulty(from, 'sent a false proof of election');
}

export function sendElectionProof(context: Context, to: number[]): void {
  const { number, electedBy } = context.state.view;
  context.sendTimely(to, { type: 'newLeaderProof', view: number, signatures: electedBy });
}

/** From here on we cast no vote in any earlier view. */
function enterView(context: Context, number: number, electedBy: Signatures): void {
  const { state, config } = context;
  state.view = newView(config.size, number, electedBy);
  context.journal.saveView(state.view);
  for (const [slotNumber, { prepared, committed }] of state.slots) {
    if (prepared || committed)
      state.slots.set(slotNumber, { prepares: new Map(), commits: new Map(), prepared, committed });
    else {
      state.slots.delete(slotNumber);
      context.journal.deleteSlot(slotNumber);
    }
  }
  for (const peer of state.peers) {
    peer.newLeader = undefined;
    peer.demands = [];
    peer.isInconsistent = undefined;
  }
  state.leading = { nextSlot: 0, cut: emptyCut(config.size) };
  state.activeAt = context.now;
  resetMonitor(context);
  sendElectionProof(context, context.others);
  context.host.notify({ type: 'view', view: number, leader: context.leader });
}
