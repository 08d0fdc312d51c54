import { spawnSync } from 'node:child_process';
import { verify } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { RedoubtError, verifyReceipt as verifyInNode } from '../../src/client/index.js';
import { encode, tryDecode } from '../../src/codec/schema.js';
import { verifierModules } from '../../src/gateway/verifier-modules.js';
import { MAX_PAYLOAD_BYTES, operation, result } from '../../src/service/calls.js';
import { readOperation, readResult } from '../../src/verify/calls.js';
import { tryRead } from '../../src/verify/encoding.js';
import { VerifyError, verifyReceipt } from '../../src/verify/index.js';
import { FORMATS, ROOT } from '../compat/formats.js';
import { readPacked } from '../compat/packed.js';
import { dealCluster } from '../support/dealt.js';
import {
  AUDITED,
  byteEdit,
  NOT_WRITES,
  sealAll,
  sealReceipt,
  tampered,
  verdictOf,
  WRITES,
} from './receipts.js';

let dealt;
let clusterFile;
let cluster;
let receipts;

beforeAll(async () => {
  dealt = await dealCluster(AUDITED);
  clusterFile = join(dealt.keysDir, 'cluster.json');
  cluster = readFileSync(clusterFile, 'utf8');
  receipts = sealAll(dealt, WRITES);
});

afterAll(() => dealt?.remove());

describe('a genuine receipt', () => {
  test('says what was written, as text or parsed, with signatures that OpenSSL accepts', () => {
    for (const [index, receipt] of receipts.entries()) {
      const { seals, ...proven } = verifyReceipt(receipt, JSON.parse(cluster));
      expect(proven).toEqual({ client: 'bob', revision: 300, ...WRITES[index][2] });
      expect(seals.map((seal) => verify('sha256', seal.signed, seal.publicKey, seal.signature))).toEqual([
        true,
        true,
      ]);
      expect(verifyReceipt(`\ufeff${JSON.stringify(receipt)}\n`, cluster)).toEqual({ ...proven, seals });
    }
  });

  test('may hold the largest value, at the end of the largest seal', () => {
    const value = Buffer.alloc(MAX_PAYLOAD_BYTES, 0xff);
    const place = { sites: [3, 0], index: 255, count: 256, revision: Number.MAX_SAFE_INTEGER };
    const receipt = sealReceipt(dealt, [{ type: 'put', key: 'k', value }, { type: 'done' }], place);
    expect(verifyReceipt(receipt, cluster).operation.valueBase64 === value.toString('base64')).toBe(true);
  });

  test.each(FORMATS)('from the release of $name still verifies', ({ folder }) => {
    for (const kind of ['flat', 'paxos']) {
      const { files, acknowledged } = readPacked(join(folder, `killed-${kind}.bin`));
      const description = files.find(({ name }) => name === 'keys/cluster.json').start.toString();
      expect(verifyReceipt(acknowledged.once.receipt, description)).toMatchObject({
        revision: acknowledged.once.revision,
        operation: { type: 'add', key: 'once', amount: 41 },
      });
    }
  });
});

describe('it refuses', () => {
  test('every tampered receipt, as the main entry does', () => {
    const property = fc.property(tampered(receipts), (receipt) => {
      const verdict = verdictOf(verifyReceipt, receipt, cluster);
      expect(verdict.code).toBe('BAD_RECEIPT');
      expect(verdict).toEqual(verdictOf(verifyInNode, receipt, clusterFile));
    });
    fc.assert(property, { seed: 1, numRuns: 400 });
  });

  test('what is sealed but is no write', () => {
    for (const receipt of sealAll(dealt, NOT_WRITES))
      expect(() => verifyReceipt(receipt, cluster)).toThrow(/not (about|that of) a write/);
  });

  test('text that is not JSON', () => {
    expect(() => verifyReceipt('{"version', cluster)).toThrow(VerifyError);
    expect(() => verifyReceipt('{"version', cluster)).toThrow('it is not a JSON object');
  });

  test.each([
    ['version', (content) => (content.version = 2)],
    ['do not match its id', ({ keys }) => keys.sites.reverse()],
    ['do not match its id', (content) => (content.ca += ' ')],
    ['field keys', ({ keys }) => (keys.sites[1] = null)],
    ['field topology ', (content) => (content.topology = [])],
    ['topology.wideArea', ({ topology }) => (topology.wideArea = 'Prime')],
    ['topology.sites', ({ topology }) => topology.sites.pop()],
    ['topology.clients', ({ topology }) => topology.clients.shift()],
  ])('a damaged cluster.json: %s', (cause, damage) => {
    const content = JSON.parse(cluster);
    damage(content);
    expect(verdictOf(verifyReceipt, receipts[0], content)).toEqual({
      code: 'INVALID',
      message: expect.stringContaining(cause),
    });
  });

  test('a path in place of the content', () => {
    expect(() => verifyReceipt(receipts[0], clusterFile)).toThrow('not its path');
  });
});

test('the main entry gives Buffers and its own errors, and takes no text', () => {
  const [{ signed, signature }] = verifyInNode(receipts[0], clusterFile).seals;
  expect([signed, signature].map(Buffer.isBuffer)).toEqual([true, true]);
  expect(() => verifyInNode(JSON.stringify(receipts[0]), clusterFile)).toThrow(RedoubtError);
});

test.each([
  ['operation', operation, readOperation, 0],
  ['result', result, readResult, 1],
])("it reads exactly the bytes that the servers' codec takes for an %s", (_, codec, read, column) => {
  const valid = [...WRITES, ...NOT_WRITES].map((call) => encode(codec, call[column]));
  const edited = fc.tuple(fc.constantFrom(...valid), byteEdit).map(([bytes, edit]) => edit(bytes));
  // A tag and then zeros is some value of any variant, so one that is added to the codec alone shows here.
  const tags = Array.from({ length: 32 * 40 }, (_, n) =>
    Buffer.of(n % 32, ...Buffer.alloc(Math.floor(n / 32))),
  );
  const padded = valid.map(([tag, ...rest]) => Buffer.of(tag + 128, 0, ...rest));
  const inputs = [...valid, ...tags, ...padded, ...fc.sample(edited, { seed: 2, numRuns: 4000 })];
  const differing = inputs.filter((bytes) => !tryRead(bytes, read) !== !tryDecode(codec, bytes));
  expect(differing).toEqual([]);
});

describe('it is portable', () => {
  test("it compiles without Node's types, and loads none", () => {
    const flags =
      '--ignoreConfig --noEmit --strict --module nodenext --lib es2023,webworker --listFiles'.split(' ');
    const command = ['node_modules/typescript/bin/tsc', ...flags, '--types', '', 'src/verify/index.ts'];
    const { status, stdout } = spawnSync(process.execPath, command, { cwd: ROOT, encoding: 'utf8' });
    expect(status, stdout).toBe(0);
    expect(stdout).toContain('src/verify/rsa.ts');
    expect(stdout).not.toContain('@types/node');
  });

  test('it loads only itself, the quorums and the noble packages', () => {
    const paths = [...verifierModules().keys()];
    expect(paths).toContain('/dashboard/modules/@noble/hashes/sha2.js');
    expect(paths.filter((path) => !/\/verify\/|\/base\/(quorum|at)\.js$|\/@noble\//.test(path))).toEqual([]);
  });
});
