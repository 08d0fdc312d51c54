// The sizes of sets that the protocols count to, for a group of any size.

export interface Quorum {
  readonly size: number;
  /** f: how many members may be faulty. */
  readonly faulty: number;
  /** Any set this large holds a correct member. */
  readonly oneCorrect: number;
  /** Any two sets this large share a correct member. It is 2f+1 only when the size is 3f+1. */
  readonly intersecting: number;
  /** Any set this large holds f+1 correct members. */
  readonly mostlyCorrect: number;
  /** Any two sets this large share a member, which is enough among members that only crash. */
  readonly majority: number;
}

export function quorumOf(size: number): Quorum {
  const faulty = Math.floor((size - 1) / 3);
  return {
    size,
    faulty,
    oneCorrect: faulty + 1,
    intersecting: Math.floor((size + faulty) / 2) + 1,
    mostlyCorrect: 2 * faulty + 1,
    majority: Math.floor(size / 2) + 1,
  };
}

/** The value that `rank` of the values reach or pass; 0 if there are fewer. */
export function nthHighest(values: readonly number[], rank: number): number {
  // Groups are small and this runs on every message, so counting beats sorting a copy.
  let best: number | undefined;
  for (const candidate of values) {
    if (best !== undefined && candidate <= best) continue;
    let reached = 0;
    for (const value of values) {
      if (value >= candidate) reached++;
    }
    if (reached >= rank) best = candidate;
  }
  return best ?? 0;
}

/** The value that at least `needed` participants gave, if there is one. */
export function agreedValue<T>(values: Iterable<T>, needed: number): T | undefined {
  const counts = new Map<T, number>();
  for (const value of values) {
    const count = (counts.get(value) ?? 0) + 1;
    if (count >= needed) return value;
    counts.set(value, count);
  }
  return undefined;
}
