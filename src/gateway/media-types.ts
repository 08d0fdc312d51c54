// Content-Type and Accept, as RFC 9110 has them: without regard to case, and with parameters and weights.

/** The parts between separators that are not inside a quoted string. */
const LIST_ITEM = /(?:[^,"]|"(?:[^"\\]|\\.)*")+/g;
const PARAMETER = /(?:[^;"]|"(?:[^"\\]|\\.)*")+/g;

/** The type and subtype alone, in lower case. */
export function mediaType(header: string | undefined): string {
  return (header ?? '').replace(/;.*/s, '').trim().toLowerCase();
}

function weightOf(range: string): number {
  const weights = range
    .match(PARAMETER)
    ?.flatMap((part) => /^\s*q\s*=\s*([\d.]+)\s*$/i.exec(part)?.[1] ?? []);
  return Number(weights?.[0] ?? 1) || 0;
}

/** The offer with the greatest weight; of equals, the one named most exactly, then first. Failing all, the first. */
export function preferredType(accept: string | undefined, offers: readonly [string, ...string[]]): string {
  const ranges = accept?.match(LIST_ITEM) ?? [];
  const types = ranges.map(mediaType);
  const ranked = offers.flatMap((offer) => {
    const patterns = [offer, offer.replace(/\/.*/, '/*'), '*/*'];
    const vagueness = patterns.findIndex((pattern) => types.includes(pattern));
    const place = types.indexOf(patterns[vagueness] ?? offer);
    const weight = place < 0 ? 0 : weightOf(ranges[place] ?? '');
    return weight > 0 ? [{ offer, weight, vagueness, place }] : [];
  });
  ranked.sort(
    (left, right) =>
      right.weight - left.weight || left.vagueness - right.vagueness || left.place - right.place,
  );
  return ranked[0]?.offer ?? offers[0];
}
