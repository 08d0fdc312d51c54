// The bytes that no schema describes: frames, greetings, what is signed, and records on the disk.
// The recorder runs this with the release that it records, and the test with today's code.

const TOPOLOGY = `
name: pinned
basePort: 7100
link: hub
sites: [{ name: east, servers: 4 }, { name: west, servers: 7 }]
clients: [{ name: writer, access: read-write }, { name: reader, access: read-only }]
`;

export const PLAIN_DATA = {
  numbers: [0, 300, 2 ** 53 - 1, -1, 0.5, Number.POSITIVE_INFINITY],
  flags: [true, false, undefined],
  map: new Map([
    [2, new Set(['grün', '\xff'])],
    [1, Buffer.of(0, 255)],
  ]),
};
export const FRAMED_MESSAGES = [Buffer.from('first'), Buffer.alloc(0), Buffer.alloc(260, 7)];

export function envelopes(code) {
  const hex = (...pieces) => Buffer.concat(pieces).toString('hex');
  const header = { site: 1, number: 300, lettersRoot: 'l'.repeat(32), partsRoot: 'p'.repeat(32) };
  const write = { type: 'add', key: 'visits', amount: '-2' };
  const effect = { revision: 129, result: { type: 'total', total: '40' } };
  const writes = new Map([
    ['kept\xff', Buffer.of(0, 255)],
    ['gone', undefined],
  ]);
  const greeting = code.greetingFor(code.parseTopology(TOPOLOGY, 'pinned.yaml'));
  return {
    frame: hex(...code.packFrames(FRAMED_MESSAGES)),
    plain: hex(code.encode(code.plain(), PLAIN_DATA)),
    seal: hex(code.signedBytes('c'.repeat(32), header)),
    receipt: hex(code.receiptStatement(3, write, effect)),
    commit: hex(...code.framed(code.recordOf(writes, 4096), 12_345)),
    greeting: code.toHeaders({ ...greeting, run: '0123456789abcdef' }),
  };
}
