// Receipts sealed with the servers' own code, and every way to tamper with one.
import fc from 'fast-check';
import { toReceipt } from '../../src/client/receipts.js';
import { encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { leafDigest, MerkleTree } from '../../src/crypto/merkle.js';
import { serverKeys } from '../../src/crypto/real-keys.js';
import { letter } from '../../src/links/messages.js';
import { proveLetter, signedBytes } from '../../src/links/seal.js';
import { receiptStatement } from '../../src/service/receipt-statement.js';
import { readServerSecrets } from '../../src/topology/key-folder.js';

const bytes = (text: string) => Buffer.from(text);
const key = (text: string) => bytes(text).toString('latin1');
const entry = { revision: 3, createdRevision: 2, version: 1, value: bytes('v') };
const DONE = { type: 'done' };

/** Each with what a verifier must say of it. */
export const WRITES = [
  [
    { type: 'put', key: key('\ufeffnøkkel'), value: bytes('\ufeff<b>🗝</b>') },
    DONE,
    { operation: { type: 'put', key: '\ufeffnøkkel', value: '\ufeff<b>🗝</b>' }, result: {} },
  ],
  [
    { type: 'put', key: 'k\xed\xa0\x80', value: Buffer.of(0xc0, 0x80, 0xff) },
    DONE,
    { operation: { type: 'put', key: 'k\ufffd\ufffd\ufffd', valueBase64: 'wID/' }, result: {} },
  ],
  [
    { type: 'delete', key: 'gone' },
    { type: 'deleted', existed: true },
    { operation: { type: 'delete', key: 'gone' }, result: { deleted: true } },
  ],
  [
    { type: 'add', key: 'sum', amount: '-9007199254740991' },
    { type: 'total', total: '-7' },
    { operation: { type: 'add', key: 'sum', amount: -9007199254740991 }, result: { total: -7 } },
  ],
  [
    {
      type: 'txn',
      expect: [{ key: 'a', revision: 2 ** 40 }],
      put: [{ key: 'b', value: bytes('') }],
      delete: ['c'],
    },
    { type: 'txn', succeeded: false },
    {
      operation: {
        type: 'txn',
        expect: [{ key: 'a', revision: 2 ** 40 }],
        put: [{ key: 'b', value: '' }],
        delete: ['c'],
      },
      result: { succeeded: false },
    },
  ],
  [
    { type: 'invoke', input: bytes('{"open":[1]}') },
    { type: 'output', output: bytes('') },
    { operation: { type: 'invoke', operation: { open: [1] } }, result: { result: null } },
  ],
];

/** What only a site in an attacker's hands would seal. */
export const NOT_WRITES = [
  [{ type: 'get', key: 'k' }, DONE],
  [{ type: 'list', prefix: 'p', after: 'q', limit: 300 }, DONE],
  [{ type: 'query', input: bytes('1') }, DONE],
  [{ type: 'mark' }, DONE],
  ...[
    { type: 'entry', entry },
    { type: 'page', entries: [{ key: 'k', entry }], more: true },
    { type: 'error', code: 'CONFLICT', message: 'né' },
    { type: 'deferred' },
    { type: 'repeated', revision: 4, result: Buffer.of(0) },
  ].map((result) => [{ type: 'delete', key: 'k' }, result]),
];

function signAsSite({ cluster, keysDir }, site: number, message: Buffer): Buffer {
  const seats = cluster.topology.servers
    .filter((server) => server.site === site && server.seat < 2)
    .map(({ id }) => serverKeys(cluster, readServerSecrets(keysDir, cluster, id)));
  return seats[0].combineShares(message, new Map(seats.map((keys, seat) => [seat, keys.signShare(message)])));
}

/** The receipt is letter `index` of `count` in the seal of each of `sites`. */
export function sealReceipt(
  dealt,
  [written, result],
  { sites = [0], index = 0, count = 1, revision = 300 } = {},
) {
  const { cluster } = dealt;
  const client = cluster.topology.clients.length - 1;
  const digest = sha256(receiptStatement(client, written, { revision, result }));
  const leaves = Array.from({ length: count }, (_, other) => leafDigest(Buffer.of(other)));
  leaves[index] = leafDigest(encode(letter, { to: 0, content: { type: 'receipt', digest } }));
  const tree = new MerkleTree(leaves);
  const seals = sites.map((site) => {
    const header = { site, number: 1000 + site, lettersRoot: tree.root, partsRoot: sha256(Buffer.of(site)) };
    const signature = signAsSite(dealt, site, signedBytes(cluster.clusterId, header));
    return { site, proof: proveLetter({ ...header, signature }, tree, count, index, 0) };
  });
  return toReceipt(cluster, client, written, { revision, result, seals });
}

/** Four sites under Prime, so that a receipt needs two seals. */
export const AUDITED = {
  sites: 4,
  wideArea: 'prime',
  clients: [
    { name: 'alice', access: 'read-write' },
    { name: 'bob', access: 'read-write' },
  ],
};

export function sealAll(dealt, calls) {
  return calls.map((call, index) =>
    sealReceipt(dealt, call, {
      sites: [index % 4, (index + 1) % 4],
      index: 2 * index,
      count: 1 + 2 * index + (index % 2),
    }),
  );
}

/** One changed, dropped or added byte, or a cut. Small offsets hit tags and lengths, and large ones the path. */
export const byteEdit = fc
  .tuple(
    fc.constantFrom('flip', 'drop', 'add', 'cut'),
    fc.integer({ min: -140, max: 400 }),
    fc.integer({ min: 1, max: 255 }),
  )
  .map(([kind, offset, byte]) => (input: Buffer): Buffer => {
    const at = ((offset % input.length) + input.length) % input.length;
    const middle = {
      flip: [input[at] ^ byte, ...input.subarray(at + 1)],
      drop: [...input.subarray(at + 1)],
      add: [byte, ...input.subarray(at)],
      cut: [],
    };
    return Buffer.from([...input.subarray(0, at), ...middle[kind]]);
  });

const base64Edit = fc.oneof(
  {
    weight: 6,
    arbitrary: byteEdit.map((edit) => (text) => edit(Buffer.from(text, 'base64')).toString('base64')),
  },
  fc.constantFrom(
    (text) => `${text}\n`,
    (text) => ` ${text}`,
    (text) => (text.endsWith('=') ? text.replace(/=+$/, '') : `${text}=`),
    (text) => `-${text.slice(1)}`,
    // Bits that a lenient decoder drops.
    (text) =>
      text.replace(/(.)(=*)$/, (_, last, padding) => String.fromCharCode(last.charCodeAt(0) + 1) + padding),
    (text) => [text],
  ),
);

/** Receipts that differ from one of `receipts` in something that they claim. */
export function tampered(receipts) {
  const any = fc.constantFrom(...receipts);
  const field = fc.constantFrom('version', 'cluster', 'client', 'revision', 'operation', 'result', 'seals');
  const odd = fc.oneof(
    fc.jsonValue(),
    fc.constantFrom(undefined, '1', 'alice', 0, 299, 300.5, 2 ** 53, '300'),
  );
  const withSeal = (receipt, seal) => ({ ...receipt, seals: [receipt.seals[0], seal] });
  const edits = fc.oneof(
    fc.tuple(field, odd).map(([name, value]) => (receipt) => ({ ...receipt, [name]: value })),
    fc.tuple(field, any).map(([name, other]) => (receipt) => ({ ...receipt, [name]: other[name] })),
    fc.tuple(fc.constantFrom('operation', 'result'), base64Edit).map(([name, edit]) => (receipt) => ({
      ...receipt,
      [name]: edit(receipt[name]),
    })),
    base64Edit.map(
      (edit) => (receipt) => withSeal(receipt, { ...receipt.seals[1], proof: edit(receipt.seals[1].proof) }),
    ),
    fc
      .constantFrom('east', 'central', 'west', 'north', 'nowhere')
      .map((site) => (receipt) => withSeal(receipt, { ...receipt.seals[1], site })),
    odd.map((value) => (receipt) => withSeal(receipt, value)),
    fc.constantFrom(
      (receipt) => withSeal(receipt, receipt.seals[0]),
      (receipt) => ({ ...receipt, seals: receipt.seals.slice(1) }),
      (receipt) => ({ ...receipt, client: 'alice' }),
      (receipt) => ({ ...receipt, revision: receipt.revision + 1 }),
      (receipt) => [receipt],
      () => null,
    ),
  );
  const genuine = new Set(receipts.map((receipt) => JSON.stringify(receipt)));
  return fc
    .tuple(any, edits)
    .map(([receipt, edit]) => JSON.stringify(edit(receipt)))
    .filter((text) => !genuine.has(text))
    .map((text) => JSON.parse(text));
}

/** What a verifier says, in a form that compares across entries and realms. It is also run inside a page. */
export function verdictOf(verify, receipt, cluster) {
  try {
    const verified = verify(receipt, cluster);
    const seals = verified.seals.map((seal) => ({
      ...seal,
      signed: [...seal.signed],
      signature: [...seal.signature],
    }));
    return { ...verified, seals };
  } catch ({ code, message }) {
    return { code, message };
  }
}
