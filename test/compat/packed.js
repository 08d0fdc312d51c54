// Large fixtures are plain data in V8's encoding, which every later Node reads, and compressed.
import { readFileSync, writeFileSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';

export function writePacked(path, value) {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
  writeFileSync(path, brotliCompressSync(serialize(value), { params }));
}

export function readPacked(path) {
  return deserialize(brotliDecompressSync(readFileSync(path)));
}
