// Moves the service to this release's rules, at one place in the cluster-wide order. Each site whose own
// machine has moved tells the others. A site that has heard from them all puts a *marker* into the order,
// with their sealed words as proof, so no site can meet the marker while it still follows the old rules. This
// is replicated state.

import { quorumOf } from '../../base/quorum.js';
import { LATEST_RULES } from '../../base/rules.js';
import { bool, bytes, encode, list, struct, tryDecode, uint, type Variant } from '../../codec/schema.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import type { LetterContent } from '../../links/messages.js';
import { openLetterProof } from '../../links/seal.js';
import { MAX_PROOF_BYTES } from '../../prime/messages.js';
import { MAX_SITES, type Topology } from '../../topology/topology.js';

type RulesLetter = Variant<LetterContent, 'rules'>;

const FIRST_GAP_MS = 500;
const MAX_GAP_MS = 30_000;
/** No request begins with this byte. */
const MARKER_TAG = 0x7f;

interface Word {
  site: number;
  rules: number;
  isNew: boolean;
  attempt: number;
  proof: Buffer;
}

const word = struct({ site: uint, rules: uint, isNew: bool, attempt: uint, proof: bytes(MAX_PROOF_BYTES) });
/** The site that submits a marker vouches for itself by doing so. */
const marker = struct({ tag: uint, rules: uint, site: uint, isNew: bool, words: list(word, MAX_SITES) });

export interface ServiceUpgrade {
  /** This site has never sent anything under the old rules. */
  isNew: boolean;
  words: Word[];
  attempts: number;
  announceAt: number;
  hasSubmitted: boolean;
}

export function newServiceUpgrade(isNew: boolean): ServiceUpgrade {
  return { isNew, words: [], attempts: 0, announceAt: 0, hasSubmitted: false };
}

export function dueAnnouncement(upgrade: ServiceUpgrade, now: number): RulesLetter | undefined {
  if (now < upgrade.announceAt) return undefined;
  upgrade.announceAt = now + Math.min(FIRST_GAP_MS * 2 ** upgrade.attempts, MAX_GAP_MS);
  return { type: 'rules', rules: LATEST_RULES, isNew: upgrade.isNew, attempt: upgrade.attempts++ };
}

export function onAnnouncement(
  upgrade: ServiceUpgrade,
  site: number,
  said: RulesLetter,
  proof: Buffer,
): void {
  if (said.rules < LATEST_RULES || upgrade.words.some((known) => known.site === site)) return;
  upgrade.words.push({ site, rules: said.rules, isNew: said.isNew, attempt: said.attempt, proof });
  // That site may have been down, or under the old rules, when we last announced ours.
  upgrade.announceAt = 0;
}

/** Under Prime a new cluster runs without F of its sites, so it does not wait for their word either. */
function areEnough({ sites, wideArea }: Topology, moved: { isNew: boolean }[]): boolean {
  const newSites = moved.filter(({ isNew }) => isNew).length;
  const isNewCluster = wideArea === 'prime' && newSites >= quorumOf(sites.length).intersecting;
  return isNewCluster || moved.length === sites.length;
}

/** The marker, once, when this site has heard enough to submit it. */
export function takeMarker(upgrade: ServiceUpgrade, topology: Topology, site: number): Buffer | undefined {
  const { isNew, words } = upgrade;
  if (upgrade.hasSubmitted || !areEnough(topology, [upgrade, ...words])) return undefined;
  upgrade.hasSubmitted = true;
  return encode(marker, { tag: MARKER_TAG, rules: LATEST_RULES, site, isNew, words });
}

export function isMarker(entry: Buffer): boolean {
  return entry[0] === MARKER_TAG;
}

export function readMarker(entry: Buffer): { rules: number; site: number } | undefined {
  return tryDecode(marker, entry);
}

/** Checks a marker's sealed words. Only wide-area Prime needs to, since its sites may lie. */
export function isProvenMarker(topology: Topology, keys: PublicKeys, entry: Buffer): boolean {
  const claimed = tryDecode(marker, entry);
  if (!claimed || claimed.rules > LATEST_RULES) return false;
  const moved = [claimed, ...claimed.words];
  const sites = new Set(moved.map(({ site }) => site).filter((site) => site < topology.sites.length));
  const isSealed = ({ site, rules, isNew, attempt, proof }: Word): boolean =>
    rules >= claimed.rules &&
    openLetterProof(keys, site, { type: 'rules', rules, isNew, attempt }, proof) !== undefined;
  return sites.size === moved.length && areEnough(topology, moved) && claimed.words.every(isSealed);
}
