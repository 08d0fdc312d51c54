// One server gathers the parts from one site into sets that decode. A set is ordered as one event, so a
// bundle costs our site one round of ordering, however many parts it has. Room is counted by part index,
// which names the path that a part came by, so a faulty path evicts only its own parts. Nothing here is
// replicated.
import type { Part } from '../messages.js';
import type { Placement } from '../packing.js';

const MAX_HELD_PARTS = 256;
const MAX_HELD_BYTES = 6 * 1024 * 1024;

interface HeldPart {
  part: Part;
  bundleRoot: string;
}

export class Reassembly {
  private held: HeldPart[] = [];

  /** Takes a genuine part, and returns a set that decodes if this completes one. */
  add(part: Part, { bundleRoot, code }: Placement): Part[] | undefined {
    const isSibling = (held: HeldPart): boolean =>
      held.bundleRoot === bundleRoot &&
      held.part.number === part.number &&
      held.part.bundleIndex === part.bundleIndex;
    const parts = new Map(this.held.filter(isSibling).map((held) => [held.part.index, held.part]));
    if (parts.set(part.index, part).size >= code.needed) {
      this.held = this.held.filter((held) => !isSibling(held));
      return [...parts.values()];
    }
    this.held.push({ part, bundleRoot });
    this.evictOldest(part.index);
    return undefined;
  }

  private evictOldest(index: number): void {
    const own = this.held.filter((held) => held.part.index === index);
    let bytes = own.reduce((sum, { part }) => sum + part.data.length, 0);
    let count = own.length;
    for (const oldest of own) {
      if (count <= MAX_HELD_PARTS && bytes <= MAX_HELD_BYTES) return;
      this.held.splice(this.held.indexOf(oldest), 1);
      bytes -= oldest.part.data.length;
      count--;
    }
  }
}
