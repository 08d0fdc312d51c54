// Gathers the ordered parts from one site into bundles, each delivered once. This is replicated state.
// A part's room is charged to the local server that introduced it, so a faulty one evicts only its own.
import { dropOldest } from '../store/bounded.js';
import type { Part, SignedSeal } from './messages.js';
import { decodeBundle, type Placement } from './packing.js';
import { GREETING_NUMBER } from './seal.js';

/** Parts of seals this far below the highest are too late to matter. */
const SEAL_WINDOW = 512;
const MAX_DELIVERED = 3 * SEAL_WINDOW;
const MAX_HELD_PARTS = 256;
const MAX_HELD_BYTES = 6 * 1024 * 1024;

interface HeldPart {
  bundle: string;
  number: number;
  root: string;
  index: number;
  data: Buffer;
  introducer: number;
}

export interface Inbound {
  /** The highest seal that has arrived, which also proves that the site has a history. */
  latest?: SignedSeal;
  delivered: Set<string>;
  held: HeldPart[];
}

export function newInbound(): Inbound {
  return { delivered: new Set(), held: [] };
}

export function bundleName({ number, bundleIndex, lettersRoot }: Part): string {
  return number === GREETING_NUMBER ? `${lettersRoot}${bundleIndex}` : `${number}.${bundleIndex}`;
}

function isStale({ latest }: Inbound, number: number): boolean {
  return number !== GREETING_NUMBER && number + SEAL_WINDOW <= (latest?.number ?? 0);
}

export function isWanted(inbound: Inbound, name: string, number: number): boolean {
  return !isStale(inbound, number) && !inbound.delivered.has(name);
}

export function markDelivered(inbound: Inbound, name: string, seal: SignedSeal): void {
  if (seal.number > (inbound.latest?.number ?? GREETING_NUMBER)) inbound.latest = seal;
  dropOldest(inbound.delivered.add(name), MAX_DELIVERED);
  inbound.held = inbound.held.filter((held) => held.bundle !== name && !isStale(inbound, held.number));
}

/** Returns the bundle if this part completes it, and `corrupt` if its site signed parts that fit no bundle. */
export function addPart(
  inbound: Inbound,
  part: Part,
  placement: Placement,
  introducer: number,
): Buffer | 'corrupt' | undefined {
  const name = bundleName(part);
  const { number, index, data } = part;
  const root = placement.bundleRoot;
  const siblings = inbound.held.filter((held) => held.bundle === name && held.root === root);
  const parts = new Map(siblings.map((held) => [held.index, held.data])).set(index, data);
  if (parts.size >= placement.code.needed) {
    markDelivered(inbound, name, placement.seal);
    return decodeBundle(parts, placement) ?? 'corrupt';
  }
  if (siblings.some((held) => held.index === index && held.introducer === introducer)) return undefined;
  inbound.held.push({ bundle: name, number, root, index, data, introducer });
  evictOldest(inbound, introducer);
  return undefined;
}

function evictOldest(inbound: Inbound, introducer: number): void {
  const own = inbound.held.filter((held) => held.introducer === introducer);
  let bytes = own.reduce((sum, { data }) => sum + data.length, 0);
  let count = own.length;
  for (const oldest of own) {
    if (count <= MAX_HELD_PARTS && bytes <= MAX_HELD_BYTES) return;
    inbound.held.splice(inbound.held.indexOf(oldest), 1);
    bytes -= oldest.data.length;
    count--;
  }
}
