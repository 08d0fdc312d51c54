// What the scheduler can tell of a part that crosses between sites.
import { tryDecode } from '../../../codec/schema.js';
import { decodeParts } from '../../../crypto/erasure.js';
import { codeBetween } from '../../../links/geometry.js';
import { bundle, includes, type LetterContent, type Part } from '../../../links/messages.js';
import { lettersOf } from '../../../links/packing.js';
import { GREETING_NUMBER } from '../../../links/seal.js';
import { type Body, paxosMessage } from '../../../paxos/messages.js';
import type { Topology } from '../../../topology/topology.js';

export type SealKind = 'any' | 'greeting' | 'numbered' | LetterContent['type'] | Body['type'];

function kindsIn(topology: Topology, encoded: Buffer | undefined, site: number): SealKind[] {
  const decoded = encoded && tryDecode(bundle, encoded);
  return (decoded ? lettersOf(decoded) : []).flatMap((letter): SealKind[] => {
    if (!letter || !includes(letter.to, site)) return [];
    const { content } = letter;
    if (content.type === 'relayed') return ['relayed', ...kindsIn(topology, content.bundle, site)];
    const isPaxos = content.type === 'protocol' && topology.wideArea === 'paxos';
    const message = isPaxos ? tryDecode(paxosMessage, content.body) : undefined;
    return message ? [content.type, message.body.type] : [content.type];
  });
}

/** Whether one part holds a whole bundle, so that its letters can be read. */
export function isLegible({ link }: Topology): boolean {
  return link === 'forwarder' || link === 'blink';
}

export function isOfKind(topology: Topology, part: Part, receiver: number, kind: SealKind): boolean {
  if (kind === 'any') return true;
  if (kind === 'greeting' || kind === 'numbered')
    return (part.number === GREETING_NUMBER) === (kind === 'greeting');
  const encoded = decodeParts(new Map([[part.index, part.data]]), codeBetween(topology, part.site, receiver));
  return kindsIn(topology, encoded, receiver).includes(kind);
}
