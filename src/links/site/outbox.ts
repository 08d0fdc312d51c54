// Letters that wait for the site's next seal, and the choice of bundles for them. This is replicated
// state: a seal is made at once after a lull and paced under load, by the agreed clock alone.

import { at } from '../../base/at.js';
import { takeBatch } from '../../base/bounded.js';
import { charge, isSpent } from '../../base/rate-limit.js';
import { LANE_BYTES, SEAL_BURST, SMALL_BULK_BYTES } from '../../base/tuning.js';
import { encode } from '../../codec/schema.js';
import { type Lane, type Letter, letter, MAX_LETTERS_PER_SEAL, type Sites } from '../messages.js';
import type { BundlePlan } from '../packing.js';
import type { Routes } from './routes.js';

const MAX_WAITING_BYTES = 16 * 1024 * 1024;
const MAX_WAITING_LETTERS = 8192;
/** How fast, and in how large a burst, we relay for any one site, which may be compromised. */
const RELAYED_BYTES_PER_MS = 512;
const RELAY_BURST_MS = 2000;
const RELAYED_LETTER_COST_BYTES = 2048;
const LANES = ['control', 'timely', 'bulk'] as const;

export interface Waiting {
  to: Sites;
  lane: Lane;
  kind: Letter['content']['type'];
  encoded: Buffer;
  /**
   * The statement, of wide-area Prime or of a receipt, that the site needs back with the letter's proof once
   * the letter is sealed. It is stored beside the letter, and is no part of the seal.
   */
  keepsake?: Buffer;
}

export interface OutboxState {
  lanes: Record<Lane, { letters: Waiting[]; bytes: number }>;
  /** The time up to which the seals made so far are paid for. */
  paidUntil: number;
  /** By the site of origin: the time up to which the letters that we have relayed are paid for. */
  relayPaidUntil: Map<number, number>;
}

export function newOutbox(): OutboxState {
  const lane = (): OutboxState['lanes'][Lane] => ({ letters: [], bytes: 0 });
  return {
    lanes: { control: lane(), timely: lane(), bulk: lane() },
    paidUntil: 0,
    relayPaidUntil: new Map(),
  };
}

export function waitingFor(lane: Lane, { to, content }: Letter, keepsake?: Buffer): Waiting {
  return { to, lane, kind: content.type, encoded: encode(letter, { to, content }), keepsake };
}

function sizeOf({ encoded, keepsake }: Waiting): number {
  return encoded.length + (keepsake?.length ?? 0);
}

/**
 * Links may lose letters, so a letter that finds no room is dropped. A statement is always kept, because
 * Prime makes it only once.
 */
export function enqueue(outbox: OutboxState, waiting: Waiting): void {
  const lane = outbox.lanes[waiting.lane];
  const isFull = lane.bytes > MAX_WAITING_BYTES || lane.letters.length >= MAX_WAITING_LETTERS;
  if (isFull && waiting.kind !== 'statement') return;
  lane.letters.push(waiting);
  lane.bytes += sizeOf(waiting);
}

/** Another site's letters are rationed, and only small ones may share a lane with our urgent ones. */
export function enqueueRelayed(outbox: OutboxState, origin: number, waiting: Waiting, now: number): void {
  const paidUntil = outbox.relayPaidUntil.get(origin) ?? now;
  if (isSpent(paidUntil, now, RELAY_BURST_MS)) return;
  const bytes = sizeOf(waiting);
  outbox.relayPaidUntil.set(
    origin,
    charge(paidUntil, now, (bytes + RELAYED_LETTER_COST_BYTES) / RELAYED_BYTES_PER_MS),
  );
  const isUrgent = bytes + outbox.lanes[waiting.lane].bytes <= SMALL_BULK_BYTES;
  enqueue(outbox, isUrgent ? waiting : { ...waiting, lane: 'bulk' });
}

export function waitingCount({ lanes }: OutboxState): number {
  return LANES.reduce((sum, lane) => sum + lanes[lane].letters.length, 0);
}

export function nextSealAt(outbox: OutboxState, gapMs: number): number {
  return outbox.paidUntil - (SEAL_BURST - 1) * gapMs;
}

/** Takes one seal's letters, leaving room for the route reports. Bulk always gets a share. */
export function takeLetters(outbox: OutboxState, gapMs: number, now: number): Waiting[] {
  outbox.paidUntil = charge(outbox.paidUntil, now, gapMs);
  const taken: Waiting[] = [];
  for (const [rank, name] of LANES.entries()) {
    const lane = outbox.lanes[name];
    const reserved = (LANES.length - 1 - rank) * (MAX_LETTERS_PER_SEAL / 4) + 1;
    const room = MAX_LETTERS_PER_SEAL - reserved - taken.length;
    const { items, bytes } = takeBatch(lane.letters, room, LANE_BYTES[name], sizeOf);
    lane.bytes -= bytes;
    const isSmallBulk = name === 'bulk' && bytes <= SMALL_BULK_BYTES;
    for (const waiting of items) taken.push(isSmallBulk ? { ...waiting, lane: 'timely' } : waiting);
  }
  return taken;
}

/** Who gets which letters. The route reports, which the caller appends to the letters, go in every bundle. */
export function planBundles(letters: Waiting[], destinations: number[], routes: Routes): BundlePlan[] {
  const plans: BundlePlan[] = [];
  for (const lane of LANES) {
    const inLane = [...letters.keys()].filter((index) => at(letters, index).lane === lane);
    const lettersTo = (sites: Sites, isRelayed: boolean): number[] =>
      inLane.filter((index) => {
        const { to, kind } = at(letters, index);
        return (to & sites) !== 0 && !(isRelayed && kind === 'relayed');
      });
    const relayTo = new Map<number, Sites>();
    for (const site of destinations) {
      if (lettersTo(1 << site, true).length === 0) continue;
      for (const relay of relaysOf(routes, site, lane))
        relayTo.set(relay, (relayTo.get(relay) ?? 0) | (1 << site));
    }
    for (const site of destinations) {
      const passedOn = relayTo.get(site) ?? 0;
      const enclosed = new Set([...lettersTo(1 << site, false), ...lettersTo(passedOn, true)]);
      if (enclosed.size === 0) continue;
      const pair = lane === 'control' ? undefined : routes.to(site).pair;
      const indexes = [...enclosed, letters.length].sort((left, right) => left - right);
      plans.push({ site, lane, relayTo: passedOn, letters: indexes, pair });
    }
  }
  return plans;
}

function relaysOf(routes: Routes, site: number, lane: Lane): number[] {
  if (lane === 'control') return routes.isHealthy(site) ? [] : routes.relaysFor(site);
  const { via } = routes.to(site);
  return via === undefined ? [] : [via];
}
