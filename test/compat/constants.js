// Reaches every codec and table of a build, exported or not, and wherever it lives. It loads a copy of the
// build in which each module that deals in encodings also exports its top-level constants.
import { appendFileSync, cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const DEALS_IN_ENCODINGS = /\/(schema|bytes)\.js';$|^(export )?const (KEY|TABLE) =/m;

/** Returns `[name, value]` pairs, with names such as `prime/journal#logRecord`. `prepare` may change the copy. */
export async function loadConstants(root, scratch, prepare = (_dist) => {}) {
  const dist = join(scratch, 'dist');
  cpSync(join(root, 'dist'), dist, { recursive: true, filter: (path) => !path.endsWith('.d.ts') });
  symlinkSync(resolve(root, 'node_modules'), join(scratch, 'node_modules'), 'junction');
  writeFileSync(join(scratch, 'package.json'), '{ "type": "module" }');
  prepare(dist);
  const opened = [];
  for (const file of readdirSync(dist, { recursive: true }).sort()) {
    const name = file.replaceAll('\\', '/');
    if (!name.endsWith('.js') || /^(cli|lab)\//.test(name)) continue;
    const source = readFileSync(join(dist, file), 'utf8');
    const names = Array.from(source.matchAll(/^(?:export )?const (\w+) =/gm), ([, constant]) => constant);
    if (!DEALS_IN_ENCODINGS.test(source) || names.length === 0) continue;
    appendFileSync(join(dist, file), `\nexport const everyConstant = { ${names.join(', ')} };\n`);
    opened.push(name);
  }
  const constants = [];
  for (const name of opened) {
    const { everyConstant } = await import(pathToFileURL(join(dist, name)).href);
    for (const [constant, value] of Object.entries(everyConstant)) {
      constants.push([`${name.replace(/\.js$/, '')}#${constant}`, value]);
    }
  }
  return constants;
}

/** JSON in which bytes are `{ hex }`, and `undefined` is left out or, in a list, null. */
export function toJson(value) {
  if (Buffer.isBuffer(value)) return { hex: value.toString('hex') };
  if (Array.isArray(value)) return value.map((item) => toJson(item) ?? null);
  if (typeof value !== 'object') return value;
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(fields.map(([name, field]) => [name, toJson(field)]));
}

export function fromJson(json) {
  if (Array.isArray(json)) return json.map(fromJson);
  if (json === null || typeof json !== 'object') return json ?? undefined;
  if ('hex' in json) return Buffer.from(json.hex, 'hex');
  return Object.fromEntries(Object.entries(json).map(([name, field]) => [name, fromJson(field)]));
}
