// Large fixtures are plain data in V8's encoding, which every later Node reads, and compressed.
import { mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';

export function writePacked(path, value) {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
  writeFileSync(path, brotliCompressSync(serialize(value), { params }));
}

export function readPacked(path) {
  return deserialize(brotliDecompressSync(readFileSync(path)));
}

/** Takes `[name, path]` pairs. A journal is mostly zeros, so those at a file's end are only counted. */
export function packFolders(folders) {
  return folders.flatMap(([name, folder]) =>
    readdirSync(folder).map((file) => {
      const contents = readFileSync(join(folder, file));
      const start = contents.subarray(0, contents.findLastIndex((byte) => byte !== 0) + 1);
      return { name: `${name}/${file}`, start, length: contents.length };
    }),
  );
}

export function unpackFolders(files, destination) {
  for (const { name, start, length } of files) {
    const path = join(destination, name);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, start, { mode: 0o600 });
    truncateSync(path, length);
  }
}
