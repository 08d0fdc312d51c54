import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InputError } from '../../src/topology/input-error.js';
import { MAX_TOPOLOGY_BYTES, parseTopology, readTopology } from '../../src/topology/parse.js';

const GOOD = `name: demo
basePort: 7100
sites:
  - name: east
    servers: 4
  - name: west
    servers: 7
emulate:
  wan: { delay: 50ms, bandwidth: 10Mbps }
`;
const parse = (source) => parseTopology(source, 'demo.yaml');
const changed = (from, to) => GOOD.replace(from, to);
const listed = (...servers) =>
  changed('servers: 4', `servers:${servers.map((server) => `\n      - ${server}`).join('')}`);
const portsOf = ({ servers, sites }) => [
  ...servers.flatMap((server) => [server.address.port, server.metricsPort]),
  ...sites.flatMap((site) => site.device?.port ?? []),
];

describe('a topology file', () => {
  it('numbers its servers and fills in the defaults', () => {
    const topology = parse(GOOD);
    expect(topology).toMatchObject({ name: 'demo', wideArea: 'paxos', link: 'erasure' });
    expect(topology.clients).toEqual([{ name: 'client', access: 'read-write' }]);
    expect(topology.sites[1]).toEqual({ index: 1, name: 'west', servers: [4, 5, 6, 7, 8, 9, 10] });
    const address = { host: '127.0.0.1', port: 7105 };
    expect(topology.servers[5]).toEqual({
      index: 5,
      id: 'west-2',
      site: 1,
      seat: 1,
      address,
      metricsPort: 7305,
    });
    expect(topology.emulate).toEqual({
      wan: { delayMs: 50, jitterMs: 0, loss: 0, bitsPerSecond: 1e7 },
      pairs: [],
    });
  });

  it('reads the optional sections', () => {
    const topology = parse(`${GOOD}  lan: { delay: 200us, jitter: 0.1ms, loss: 0.7% }
  pairs: [{ sites: [west, east], loss: 0.02 }]
clients: [{ name: no, access: read-only }, { name: 007, access: read-write }]
monitoring: { variability: 2.5, stall: 1s }
keyBits: 3072`);
    expect(topology.emulate.lan).toEqual({ delayMs: 0.2, jitterMs: 0.1, loss: 0.007 });
    expect(topology.emulate.pairs).toEqual([{ sites: [0, 1], delayMs: 50, jitterMs: 0, loss: 0.02 }]);
    expect(topology.clients.map(Object.values)).toEqual([
      ['no', 'read-only'],
      ['007', 'read-write'],
    ]);
    expect(topology).toMatchObject({ monitoring: { variability: 2.5, stallMs: 1000 }, keyBits: 3072 });
  });

  it('keeps default ports clear of the ones that it lists', () => {
    const source = listed('a:1000', 'a:1200', '{ address: "[::1]:1000", metricsPort: 9 }', 'A:1400');
    const topology = parse(`link: hub\n${source.replace('servers: 7', 'servers: 7\n    hub: b:5')}`);
    expect(topology.servers.slice(0, 4).map((server) => server.metricsPort)).toEqual([1201, 1402, 9, 1600]);
    expect(topology.sites.map((site) => site.device)).toEqual([
      { host: 'a', port: 1401 },
      { host: 'b', port: 5 },
    ]);
  });

  it('fits the largest counted cluster within 500 ports', () => {
    const sites = Array.from(
      { length: 30 },
      (_, index) => `{ name: s${index}, servers: ${index < 2 ? 44 : 4} }`,
    );
    const ports = portsOf(parse(`link: hub\nbasePort: 9000\nsites: [${sites}]`));
    expect(new Set(ports).size).toBe(430);
    expect(ports.filter((port) => port < 9000 || port >= 9500)).toEqual([]);
  });

  it.each([
    ['a byte-order mark', Buffer.from(`\uFEFF${GOOD}`)],
    ['UTF-16', Buffer.from(`\uFEFF${GOOD}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${GOOD}`, 'utf16le').swap16()],
    ['UTF-16 with no mark', Buffer.from(GOOD, 'utf16le')],
    ['a Latin-1 comment', Buffer.from(`# Zürich\n${GOOD}`, 'latin1')],
    ['CRLF', GOOD.replaceAll('\n', '\r\n')],
    ['no-break spaces', GOOD.replaceAll(' ', '\u00a0')],
    ['CR', GOOD.replaceAll('\n', '\r')],
    ['spaced units', changed('50ms', '50 ms').replace('10Mbps', '10 mbps')],
    ['other units', changed('50ms', '0.05\u00a0s').replace('10Mbps', '10000 kbit/s')],
  ])('reads the same with %s', (_, source) => {
    expect(parse(source)).toEqual(parse(GOOD));
  });

  it.each(
    [
      ['', ':1: the topology needs sites'],
      [changed('servers: 7', 'servers: 3'), ':7: site west has too few servers: 3'],
      [changed('servers: 7', 'servers: 65'), ':7: servers must be a whole number from 4 to 64'],
      [changed('west', 'EAST'), ':6: the name "EAST" is repeated: site east (line 4)'],
      [changed('west', 'east-2'), ':6: the name "east-2" is repeated: server east-2'],
      [changed('west', '../etc'), ':6: the name "../etc" is not allowed'],
      [changed('west', '"\\e[2J"'), ':6: the name "\\u{1b}[2J" is not allowed'],
      [
        changed('basePort', 'base_port'),
        ':2: unknown field "base_port" in the topology; did you mean basePort?',
      ],
      [changed('7100', '65500'), ':2: basePort must be a whole number'],
      [changed('50ms', '50'), ':9: delay "50" has no unit; write 50ms'],
      [changed('50ms', '-5ms'), ':9: cannot read delay "-5ms"'],
      [changed('10Mbps', '10MB/s'), ':9: bandwidth "10MB/s" reads as bytes'],
      [changed('delay: 50ms', 'loss: 1'), ':9: loss "1" must be a percentage'],
      [changed('    servers: 4', '\tservers: 4'), ':5: this is not valid YAML'],
      [listed('a:1', 'a:2', 'a:3', 'A:2'), ':9: port 2 on a is repeated: east-2 (line 7)'],
      [listed('a:1', 'a:2', 'a:3', 'localhost:7100'), ':11: port 7100 on 127.0.0.1 is repeated'],
      [listed('a:1', 'a'), ':7: "a" is not host:port'],
      [listed('0.0.0.0:1'), ':6: peers cannot connect to 0.0.0.0'],
      [listed('a b:1'), ':6: "a b" is not a host name'],
      [`${GOOD}name: again`, ':10: name is repeated; it is already set on line 1'],
      [changed('servers: 7', 'servers: 7\n    hub: a:1'), ':8: link: erasure uses no hub'],
      [`${GOOD}wideArea: prime`, ':10: wideArea: prime needs at least 4 sites, as it takes 3F+1'],
      [`${GOOD}link: pigeon`, ':10: link must be one of erasure, hub'],
      [`${GOOD}keyBits: 1024`, ':10: keyBits must be one of 2048, 3072, 4096'],
      [`${GOOD}  pairs: [{ sites: [east, north] }]`, ':10: there is no site "north"'],
      [
        `${GOOD}  pairs: [{ sites: [east, west] }, { sites: [west, east] }]`,
        ':10: this pair of sites is repeated',
      ],
      [`${GOOD}clients: [{ name: a }]`, ':10: client a needs access'],
      [`${GOOD}app: absent.js`, ':10: Cannot read'],
      ['['.repeat(100_000), ':1: brackets are nested too deeply'],
      ['- '.repeat(100_000), ':1: '],
      ['#'.repeat(MAX_TOPOLOGY_BYTES + 1), ' is larger than 256 KiB'],
    ].map(([source, cause]) => [cause, source]),
  )('is refused with demo.yaml%s', (cause, source) => {
    expect(() => parse(source)).toThrow(`demo.yaml${cause}`);
  });

  it('is read or refused by name, whatever is done to it', () => {
    const junk = fc.string({ unit: fc.constantFrom(...' \n\t:-[]{},&*!|>"\'#%?a1\0'), maxLength: 4 });
    const property = fc.property(fc.nat(GOOD.length), fc.nat(6), junk, (start, length, text) => {
      try {
        return parse(GOOD.slice(0, start) + text + GOOD.slice(start + length)).servers.length >= 4;
      } catch (error) {
        return error instanceof InputError && /^demo\.yaml:\d+: /.test(error.message);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 1500 });
  });
});

describe('the shipped topologies', () => {
  it('are named after their files, and can all run at once, below the ephemeral ports', () => {
    const files = readdirSync('sites').filter((file) => file.endsWith('.yaml'));
    const topologies = files.map((file) => readTopology(`sites/${file}`));
    expect(topologies.map(({ name }) => `${name}.yaml`)).toEqual(files);
    const ports = topologies.flatMap(portsOf);
    expect(new Set(ports).size).toBe(ports.length);
    expect(Math.max(...ports)).toBeLessThan(32_768);
  });

  it('has a manual whose examples parse', () => {
    const examples = [...readFileSync('docs/topology.md', 'utf8').matchAll(/```yaml\n(.*?)```/gs)];
    expect(examples.map(([, source]) => parse(source).name)).toEqual(['three-sites', 'grid', 'uneven']);
  });
});
