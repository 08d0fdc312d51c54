// Passing a bundle on through a third site. The relay encloses the origin's seal, so the receiver checks the
// letters as if they had come directly, and the origin's manifest shows whether they are all there. This is
// replicated.

import { at } from '../../base/at.js';
import { encode, type Variant } from '../../codec/schema.js';
import {
  type Bundle,
  bundle,
  includes,
  type Lane,
  type Letter,
  type LetterContent,
  MAX_BODY_BYTES,
  type SignedSeal,
} from '../messages.js';
import type { Unpacked } from '../packing.js';
import { type Waiting, waitingFor } from './outbox.js';

/** Lists each letter's sites and lane. A letter that we relay lists no site: nothing is relayed twice. */
export function manifestOf(letters: Waiting[]): Variant<LetterContent, 'routes'>['manifest'] {
  return letters.map(({ to, lane, kind }) => ({ to: kind === 'relayed' ? 0 : to, lane }));
}

/** The letter that carries one site's share of a bundle on to it. */
export function relayLetter(
  seal: SignedSeal,
  { lane, entries, leaves }: Unpacked,
  letters: (Letter | undefined)[],
  site: number,
): Waiting | undefined {
  const passedOn = entries.map((entry, index): Bundle['entries'][number] =>
    includes(letters[index]?.to ?? 0, site) ? entry : { type: 'omitted', digest: at(leaves, index) },
  );
  const encoded = encode(bundle, { lane, relayTo: 0, entries: passedOn });
  if (encoded.length > MAX_BODY_BYTES) return undefined;
  return waitingFor(lane, { to: 1 << site, content: { type: 'relayed', seal, bundle: encoded } });
}

/** Whether a relayed bundle holds every letter that its origin sent this site in its lane. */
export function isWhole(letters: (Letter | undefined)[], lane: Lane, site: number): boolean {
  const routes = letters.at(-1)?.content;
  if (routes?.type !== 'routes') return false;
  const due = routes.manifest.flatMap((listed, index) =>
    listed.lane === lane && includes(listed.to, site) ? [index] : [],
  );
  return due.length > 0 && due.every((index) => letters[index] !== undefined);
}
