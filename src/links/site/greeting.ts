// A site with empty disks asks the others whether it has a history, and takes no part in the wide-area
// protocol until it knows. A history is proved by one of its own seals or, among sites that do not lie, by an
// earlier greeting. This is replicated state.
import { type Digest, sha256 } from '../../crypto/hash.js';
import type { SignedSeal } from '../messages.js';

const FIRST_RETRY_MS = 500;
/** Sites that have not answered are asked again, but rarely once we have a verdict. */
const MAX_RETRY_MS = { asking: 2000, settled: 30_000 };
/** A site that lost its disks resumes this far past the highest seal that another has shown it. */
const SEAL_NUMBER_MARGIN = 2 ** 20;

export interface Greeting {
  /** Randomness from this site's servers. Any f+1 seeds include a correct one, so the nonce is new. */
  seeds: Map<number, Digest>;
  nonce?: Digest;
  verdict?: 'fresh' | 'wiped';
  answered: Set<number>;
  attempts: number;
  askAt: number;
  retryMs: number;
  /** The nonce with which each other site first greeted us. */
  firstNonces?: Map<number, Digest>;
}

export function newGreeting(): Greeting {
  return {
    seeds: new Map(),
    answered: new Set(),
    attempts: 0,
    askAt: Number.POSITIVE_INFINITY,
    retryMs: FIRST_RETRY_MS,
  };
}

export function addSeed(greeting: Greeting, seat: number, seed: Digest, needed: number, now: number): void {
  if (greeting.nonce !== undefined) return;
  greeting.seeds.set(seat, seed);
  if (greeting.seeds.size < needed) return;
  greeting.nonce = sha256(Buffer.from([...greeting.seeds.values()].join(''), 'latin1'));
  greeting.seeds.clear();
  greeting.askAt = now;
}

/** The sites to ask now. */
export function dueToAsk(greeting: Greeting, others: number[], now: number): number[] {
  if (now < greeting.askAt) return [];
  greeting.attempts++;
  const silent = others.filter((site) => !greeting.answered.has(site));
  greeting.askAt = silent.length > 0 ? now + greeting.retryMs : Number.POSITIVE_INFINITY;
  greeting.retryMs = Math.min(2 * greeting.retryMs, MAX_RETRY_MS[greeting.verdict ? 'settled' : 'asking']);
  return silent;
}

/**
 * Whether a site that greets us has greeted before, with other disks. A site counts as new only once all the
 * others have noted its nonce, so one that has voted is recognized although none of its votes has arrived.
 */
export function hasGreetedBefore(greeting: Greeting, site: number, nonce: Digest): boolean {
  greeting.firstNonces ??= new Map();
  if (!greeting.firstNonces.has(site)) greeting.firstNonces.set(site, nonce);
  return greeting.firstNonces.get(site) !== nonce;
}

export function onGreetedBefore(greeting: Greeting, site: number): void {
  greeting.answered.add(site);
  greeting.verdict = 'wiped';
}

/** Takes an answer whose seal, if any, has been checked. Returns the number that our seals go on from. */
export function onAnswer(
  greeting: Greeting,
  site: number,
  seal: SignedSeal | undefined,
  lastNumber: number,
  strangersNeeded: number,
): number {
  greeting.answered.add(site);
  if (seal && seal.number > lastNumber) {
    greeting.verdict = 'wiped';
    return seal.number + SEAL_NUMBER_MARGIN;
  }
  if (greeting.answered.size >= strangersNeeded) greeting.verdict ??= 'fresh';
  return lastNumber;
}
