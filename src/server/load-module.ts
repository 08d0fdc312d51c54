// Runs a user's one-file module, in JavaScript or TypeScript, with no build step. It gets this process's
// full powers: this is a loader, not a sandbox.
import { createRequire, isBuiltin } from 'node:module';
import { compileFunction } from 'node:vm';
import type { Transform } from 'sucrase';
import { InputError } from '../topology/input-error.js';

const require = createRequire(import.meta.url);

function loading<T>(fileName: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new InputError(
      `Cannot load ${fileName}: ${error instanceof Error ? error.message : String(error)}`,
    );
  }
}

/** To CommonJS, line for line. It takes one name in each `export const`: a second fails to load, as not defined. */
export function transpile(source: string, fileName: string): string {
  // Most servers run no user's module, and so never load the compiler.
  const { transform }: typeof import('sucrase') = require('sucrase');
  const transforms: Transform[] = /\.[cm]?ts$/.test(fileName) ? ['typescript', 'imports'] : ['imports'];
  const options = { transforms, disableESTransforms: true };
  return loading(fileName, () => transform(source.replace(/^\ufeff/, ''), options).code);
}

/**
 * The exports of a transpiled module. It may import Node's own modules, any types, and what `provided` names.
 * Nothing is cached, so the same file can be loaded again once it has changed.
 */
export function loadCode(
  code: string,
  fileName: string,
  provided: Record<string, unknown> = {},
): Record<string, unknown> {
  const resolve = (name: string): unknown => {
    if (Object.hasOwn(provided, name)) return provided[name];
    if (isBuiltin(name)) return require(name);
    const allowed = ["Node's own modules", 'types', ...Object.keys(provided)].join(', ');
    throw new Error(`it imports "${name}", but may import only ${allowed}. Bundle it into one file`);
  };
  return loading(fileName, () => {
    const module = { exports: {} };
    const run = compileFunction(code, ['module', 'exports', 'require'], { filename: fileName });
    run(module, module.exports, resolve);
    return { ...module.exports };
  });
}
