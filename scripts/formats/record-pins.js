// Records a release's encodings, and the declarations of its types. See test/fixtures/README.md.
import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadConstants, toJson } from '../../test/compat/constants.js';
import { envelopes } from '../../test/compat/envelopes.js';
import { writePacked } from '../../test/compat/packed.js';
import { fromRelease, newFixture, releaseRoot } from './release.js';

const BUILDERS = 'bytes, byteString, text, constant, oneOf, optional, list, struct, union';

const code = await fromRelease(
  'apps/receipt-statement',
  'codec/plain',
  'codec/schema',
  'links/seal',
  'net/frame',
  'net/handshake',
  'storage/segment',
  'topology/parse',
);

function addSamples(dist) {
  const samples = JSON.stringify(new URL('samples.js', import.meta.url));
  const lines = [
    `import { withSamples } from ${samples};`,
    `({ ${BUILDERS} } = withSamples({ uint, bool, digest, ${BUILDERS} }));`,
  ];
  appendFileSync(join(dist, 'codec/schema.js'), lines.join('\n'));
}

/** One JSON value a line, so that the file can be read and searched. */
function writeLines(name, values) {
  writeFileSync(newFixture(name), values.map((value) => `${JSON.stringify(value)}\n`).join(''));
}

const scratch = mkdtempSync(join(tmpdir(), 'redoubt-pins-'));
const constants = await loadConstants(releaseRoot, scratch, addSamples);
rmSync(scratch, { recursive: true });

// Lone numbers, strings and lists are pinned by the records that hold them.
const isRecord = (value) => value?.constructor === Object;
const codecs = constants.filter(([, value]) => value?.samples?.().flat().some(isRecord));
writeLines(
  'codecs.jsonl',
  codecs.flatMap(([name, codec]) =>
    codec
      .samples()
      .map((value) => ({ name, value: toJson(value), hex: code.encode(codec, value).toString('hex') })),
  ),
);

const tables = Object.fromEntries(constants.filter(([name]) => /#(KEY|TABLE)$/.test(name)));
writeFileSync(newFixture('pins.json'), `${JSON.stringify({ ...envelopes(code), tables }, null, 2)}\n`);

const dist = join(releaseRoot, 'dist');
const declarations = readdirSync(dist, { recursive: true }).filter((file) => file.endsWith('.d.ts'));
writePacked(
  newFixture('declarations.bin'),
  declarations.sort().map((file) => [file, readFileSync(join(dist, file), 'utf8')]),
);
