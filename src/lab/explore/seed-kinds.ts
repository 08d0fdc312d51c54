// Which kind of run a seed makes. Of every twenty seeds, two run a whole cluster and the rest are cheap.
export const SEED_KINDS = ['group', 'sites', 'cluster', 'siege'] as const;
export type SeedKind = (typeof SEED_KINDS)[number];

export function kindOfSeed(seed: number): SeedKind {
  const place = seed % 20;
  if (place === 0) return 'cluster';
  if (place === 10) return 'siege';
  return place % 10 === 5 ? 'sites' : 'group';
}
