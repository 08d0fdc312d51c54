// Reconciliation (thesis 4.3.4): participants that have certified an eligible PO-REQUEST send erasure-coded
// parts of it, in RECON messages, to those that have not. A request is taken only on the word of f+1
// participants who certified it, since its originator may have sent conflicting requests. Each part proves
// its place under a Merkle root, and f+1 parts under one root include a correct sender's, so decoding cannot
// fail.

import { at } from '../base/at.js';
import { agreedValue } from '../base/quorum.js';
import { decodeParts, encodeParts } from '../crypto/erasure.js';
import { sha256 } from '../crypto/hash.js';
import { leafDigest, MerkleTree, rootFromPath } from '../crypto/merkle.js';
import { STREAM_WINDOW_BYTES } from './config.js';
import type { Context } from './context.js';
import type { Cut, Message, PoSummary } from './messages.js';
import { entryAt, hold, isComplete, settle } from './preordering.js';
import type { Entry } from './state.js';

/** A peer silent for this many idle pings is sent no parts until it asks. */
const SILENT_PINGS = 2;

function codeOf({ quorum }: Context): { count: number; needed: number } {
  return { count: quorum.size, needed: quorum.oneCorrect };
}

/** Sends RECONs beside the commit round, so the parts arrive with the COMMITs and cost no time. */
export function reconcile(context: Context, cut: Cut, matrix: PoSummary[] | undefined): void {
  const heardSince = context.now - SILENT_PINGS * context.config.idlePingMs;
  const listening = context.others.filter((peer) => context.peer(peer).heardAt >= heardSince);
  context.state.streams.forEach((stream, origin) => {
    const first = Math.max(stream.reconciled, context.executedOf(origin)) + 1;
    const last = Math.min(at(cut.eligible, origin), stream.certified);
    for (let sequence = first; sequence <= last; sequence++) {
      stream.reconciled = sequence;
      const lacking = listening.filter((peer) => !hasCertified(context.peer(peer).row, origin, sequence));
      if (lacking.length > 0 && isChosenToSend(context, matrix, origin, sequence)) {
        sendRequest(context, lacking, origin, sequence);
      }
    }
  });
}

function hasCertified(row: PoSummary | undefined, origin: number, sequence: number): boolean {
  return (row?.statement.certified[origin] ?? 0) >= sequence;
}

/** The first 2f+1 in the matrix that have certified the request send, since f+1 of them are correct. */
function isChosenToSend(
  context: Context,
  matrix: PoSummary[] | undefined,
  origin: number,
  sequence: number,
): boolean {
  if (!matrix) return true;
  const able = matrix.filter((row) => hasCertified(row, origin, sequence));
  return able.slice(0, context.quorum.mostlyCorrect).some((row) => row.signer === context.me);
}

/**
 * Sends a RECON that vouches for a request that we have certified. Peers not known to hold the request also
 * get our part of it. Returns the request's size, or 0 if no part was sent.
 */
export function sendRequest(context: Context, to: number[], origin: number, sequence: number): number {
  const entry = context.stream(origin).entries.get(sequence);
  const holdsIt = (peer: number): boolean =>
    entry?.certified !== undefined && entry.acks.get(peer) === entry.certified;
  if (entry?.certified !== undefined) {
    const { certified: digest } = entry;
    context.sendTimely(to.filter(holdsIt), { type: 'reconcile', origin, sequence, digest, part: undefined });
  }
  const lacking = to.filter((peer) => !holdsIt(peer));
  const encoded = lacking.length > 0 ? context.journal.request(origin, sequence) : undefined;
  if (!encoded) return 0;
  const parts = encodeParts(encoded, codeOf(context));
  const tree = new MerkleTree(parts.map((part) => leafDigest(part)));
  const part = { data: at(parts, context.me), path: tree.path(context.me) };
  context.sendBulk(lacking, { type: 'reconcile', origin, sequence, digest: sha256(encoded), part });
  return encoded.length;
}

/** Takes a RECON: f+1 matching digests certify the request, and f+1 parts under one root rebuild it. */
export function onReconcile(context: Context, from: number, message: Message<'reconcile'>): void {
  const { origin, sequence, digest, part } = message;
  const entry = entryAt(context, origin, sequence);
  if (!entry || isComplete(entry)) return;
  entry.vouchers.set(from, digest);
  entry.certified ??= agreedValue(entry.vouchers.values(), context.quorum.oneCorrect);
  if (part && entry.held !== digest) keepPart(context, from, entry, part);
  if (entry.certified === undefined) return;

  // `settle` also accuses an originator that sent us a request other than the certified one.
  settle(context, origin, sequence, entry);
  if (isComplete(entry)) return;
  const encoded = decodeRequest(context, entry);
  if (!encoded || sha256(encoded) !== entry.certified) return;
  hold(context, origin, sequence, entry, encoded, entry.certified);
  settle(context, origin, sequence, entry);
  context.host.notify({ type: 'reconciled' });
}

function keepPart(
  context: Context,
  from: number,
  entry: Entry,
  part: NonNullable<Message<'reconcile'>['part']>,
): void {
  if (entry.parts.has(from)) return;
  const root = rootFromPath(leafDigest(part.data), from, context.config.size, part.path);
  if (root === undefined) {
    context.reportFaulty(from, 'sent a malformed reconciliation part');
    return;
  }
  const peer = context.peer(from);
  if (peer.partBytes > STREAM_WINDOW_BYTES) {
    // Refusing the new part instead could leave us holding only parts that we cannot use yet.
    for (const stream of context.state.streams) {
      for (const other of stream.entries.values()) other.parts.delete(from);
    }
    peer.partBytes = 0;
  }
  entry.parts.set(from, { root, data: part.data });
  peer.partBytes += part.data.length;
}

function decodeRequest(context: Context, entry: Entry): Buffer | undefined {
  const roots = [...entry.parts.values()].map((part) => part.root);
  const root = agreedValue(roots, context.quorum.oneCorrect);
  if (root === undefined) return undefined;
  const parts = new Map<number, Buffer>();
  for (const [sender, part] of entry.parts) {
    if (part.root === root) parts.set(sender, part.data);
    else context.reportFaulty(sender, 'sent a false reconciliation part');
  }
  return decodeParts(parts, codeOf(context));
}
