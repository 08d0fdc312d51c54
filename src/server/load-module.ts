// Runs a user's one-file module, in JavaScript or TypeScript, with no build step. It gets this process's
// full powers: this is a loader, not a sandbox.
import { createRequire, isBuiltin } from 'node:module';
import { compileFunction } from 'node:vm';
import type { Transform } from 'sucrase';
import { InputError } from '../topology/input-error.js';

const require = createRequire(import.meta.url);

/** Where in this file an error arose, as `file:line`. */
export function placeOf(error: Error, fileName: string): string | undefined {
  for (const frame of String(error.stack).split('\n')) {
    const start = frame.indexOf(`${fileName}:`);
    const line = start < 0 ? undefined : /^\d+/.exec(frame.slice(start + fileName.length + 1));
    if (line) return `${fileName}:${line[0]}`;
  }
  return undefined;
}

export function isTypeScript(fileName: string): boolean {
  return /\.[cm]?ts$/.test(fileName);
}

function loading<T>(fileName: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof Error)) throw new InputError(`Cannot load ${fileName}: ${String(error)}`);
    const line = placeOf(error, fileName)?.slice(fileName.length + 1);
    throw new InputError(`Cannot load ${fileName}: ${error.message}${line ? ` (line ${line})` : ''}`);
  }
}

/** To CommonJS, line for line. It takes one name in each `export const`: a second fails to load, as not defined. */
export function transpile(source: string, fileName: string): string {
  // Most servers run no user's module, and so never load the compiler.
  const { transform }: typeof import('sucrase') = require('sucrase');
  const transforms: Transform[] = isTypeScript(fileName) ? ['typescript', 'imports'] : ['imports'];
  const options = { transforms, disableESTransforms: true };
  return loading(fileName, () => transform(source.replace(/^\ufeff/, ''), options).code);
}

/**
 * The exports of a transpiled module. It may import Node's own modules, any types, and what `provided` names.
 * It sees `globals` in place of the process's own of those names.
 * Nothing is cached, so the same file can be loaded again once it has changed.
 */
export function loadCode(
  code: string,
  fileName: string,
  provided: Record<string, unknown> = {},
  globals?: object,
): Record<string, unknown> {
  const resolve = (name: string): unknown => {
    if (Object.hasOwn(provided, name)) return provided[name];
    if (isBuiltin(name)) return require(name);
    const allowed = ["Node's own modules", 'types', ...Object.keys(provided)].join(', ');
    throw new Error(`it imports "${name}", but may import only ${allowed}. Bundle it into one file`);
  };
  return loading(fileName, () => {
    const module = { exports: {} };
    const run = compileFunction(code, ['module', 'exports', 'require'], {
      filename: fileName,
      contextExtensions: globals ? [globals] : [],
    });
    run(module, module.exports, resolve);
    return { ...module.exports };
  });
}
