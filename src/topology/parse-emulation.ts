// Reads a topology's `emulate` section: the delay, jitter, loss and bandwidth that servers impose on themselves.
import type { Field } from './field.js';
import { quote } from './input-error.js';
import { type Emulation, MAX_SITES, type PathShape, type Site } from './topology.js';
import { bitsPerSecond, durationMs, fraction } from './units.js';

const SHAPE_FIELDS = ['delay', 'jitter', 'loss', 'bandwidth'] as const;
const PERFECT_PATH: PathShape = { delayMs: 0, jitterMs: 0, loss: 0 };
const MAX_PAIRS = (MAX_SITES * (MAX_SITES - 1)) / 2;

type ShapeFields = Partial<Record<(typeof SHAPE_FIELDS)[number], Field>>;

export function readEmulation(field: Field | undefined, sites: readonly Site[]): Emulation {
  const { wan, lan, pairs } = field?.mapping(['wan', 'lan', 'pairs']) ?? {};
  const emulation: Emulation = { pairs: [] };
  if (wan) emulation.wan = readShape(wan.mapping(SHAPE_FIELDS), PERFECT_PATH);
  if (lan) emulation.lan = readShape(lan.mapping(SHAPE_FIELDS), PERFECT_PATH);

  const lineOfPair = new Map<string, number>();
  for (const item of pairs?.list('a pair', MAX_PAIRS) ?? []) {
    const fields = item.mapping(['sites', ...SHAPE_FIELDS]);
    const ends = readEnds(fields.sites ?? item.fail('this pair needs sites, such as [east, west]'), sites);
    const earlier = lineOfPair.get(ends.join());
    if (earlier)
      item.fail(`this pair of sites is repeated; line ${earlier} already sets it, for both directions`);
    lineOfPair.set(ends.join(), item.line);
    emulation.pairs.push({ sites: ends, ...readShape(fields, emulation.wan ?? PERFECT_PATH) });
  }
  return emulation;
}

/** Bandwidth is not inherited: `wan` gives a whole site's, and a pair gives one path's. */
function readShape({ delay, jitter, loss, bandwidth }: ShapeFields, inherited: PathShape): PathShape {
  return {
    delayMs: delay ? durationMs(delay) : inherited.delayMs,
    jitterMs: jitter ? durationMs(jitter) : inherited.jitterMs,
    loss: loss ? fraction(loss) : inherited.loss,
    ...(bandwidth && { bitsPerSecond: bitsPerSecond(bandwidth) }),
  };
}

function readEnds(field: Field, sites: readonly Site[]): [number, number] {
  const [first, second] = field.list('a site of a pair', 2).map((end) => {
    const name = end.text();
    const site = sites.find((candidate) => candidate.name.toLowerCase() === name.toLowerCase());
    const known = sites.map((candidate) => candidate.name).join(', ');
    return site?.index ?? end.fail(`there is no site ${quote(name)}; the sites are ${known}`);
  });
  if (first === undefined || second === undefined || first === second) {
    field.fail('a pair needs two different sites; use lan for the paths inside one');
  }
  return [Math.min(first, second), Math.max(first, second)];
}
