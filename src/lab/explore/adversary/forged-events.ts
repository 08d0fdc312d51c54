// Events that no correct server would introduce, and that none may acknowledge.

import { at } from '../../../base/at.js';
import { encode } from '../../../codec/schema.js';
import { sha256 } from '../../../crypto/hash.js';
import { codeBetween } from '../../../links/geometry.js';
import { letter } from '../../../links/messages.js';
import { pack, partOf } from '../../../links/packing.js';
import { event } from '../../../replica/messages.js';
import { signRequest } from '../../../service/request.js';
import type { Coalition } from './coalition.js';

const RSA_BYTES = 256;

/** Junk, or a client's request under a false signature. */
export function forgedEvent({ random, scene }: Coalition): Buffer {
  if (random.chance(0.3)) return random.bytes(random.integer(0, 40));
  const keys = { ...scene.sim.world.keys.clientKeys(0), sign: () => random.bytes(64) };
  const signed = signRequest(keys, { type: 'open', client: 0, nonce: 'forged', number: 0, seen: 0 });
  return encode(event, { type: 'request', signed });
}

/** Parts that fit together, in the name of a site that never sealed them. */
export function forgedParts({ random, scene, site }: Coalition): Buffer | undefined {
  const { topology } = scene.sim;
  const others = topology.sites.filter(({ index }) => index !== site.index);
  if (others.length === 0) return undefined;
  const from = random.pick(others).index;
  const nudge = encode(letter, { to: 1 << site.index, content: { type: 'nudge' } });
  const plan = {
    site: site.index,
    lane: 'timely' as const,
    relayTo: 0,
    letters: [0],
    pair: undefined,
  };
  const packed = pack(topology, from, random.pick([1000, 2 ** 30]), [nudge], [plan]);
  // Taken for genuine, such a bundle would either frame its site or make the true seals look stale.
  if (random.chance(0.9)) packed.header.lettersRoot = sha256(at(at(packed.bundles, 0).parts, 0));
  const signature = random.bytes(RSA_BYTES);
  const { needed } = codeBetween(topology, from, site.index);
  const parts = Array.from({ length: needed }, (_, index) => partOf(packed, signature, 0, index));
  return encode(event, { type: 'parts', parts });
}
