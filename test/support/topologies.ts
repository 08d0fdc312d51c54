// Topologies for simulations, as YAML text. Sites are named east, central, west, north, south...
const NAMES = ['east', 'central', 'west', 'north', 'south', 'upper', 'lower'];

/** Sites of these sizes, 50 ms apart. `fields` adds or replaces top-level fields, such as `link`. */
export function sites(sizes: number[], fields: object = {}): string {
  return JSON.stringify({
    name: 'simulated',
    basePort: 7100,
    sites: sizes.map((servers, index) => ({ name: NAMES[index], servers })),
    ...(sizes.length > 1 && { emulate: { wan: { delay: '50ms' } } }),
    ...fields,
  });
}

export function oneSite(size = 4, fields: object = {}): string {
  return sites([size], fields);
}
