// Runs a user's one-file module, in JavaScript or TypeScript, with no build step. It gets this process's
// full powers: this is a loader, not a sandbox.
import { createRequire, isBuiltin } from 'node:module';
import { compileFunction } from 'node:vm';
import type { Transform } from 'sucrase';
import { InputError } from '../topology/input-error.js';

const require = createRequire(import.meta.url);

/**
 * The module's exports. It may import Node's own modules, any types, and what `provided` names.
 * Nothing is cached, so the same file can be loaded again once it has changed.
 * The compiler takes one name in each `export const`: a second fails to load, as not defined.
 */
export function loadSource(
  source: string,
  fileName: string,
  provided: Record<string, unknown> = {},
): Record<string, unknown> {
  // Most servers run no user's module, and so never load the compiler.
  const { transform }: typeof import('sucrase') = require('sucrase');
  const transforms: Transform[] = /\.[cm]?ts$/.test(fileName) ? ['typescript', 'imports'] : ['imports'];
  const resolve = (name: string): unknown => {
    if (Object.hasOwn(provided, name)) return provided[name];
    if (isBuiltin(name)) return require(name);
    const allowed = ["Node's own modules", 'types', ...Object.keys(provided)].join(', ');
    throw new Error(`it imports "${name}", but may import only ${allowed}. Bundle it into one file`);
  };
  try {
    const { code } = transform(source.replace(/^\ufeff/, ''), { transforms, disableESTransforms: true });
    const module = { exports: {} };
    compileFunction(code, ['module', 'exports', 'require'], { filename: fileName })(
      module,
      module.exports,
      resolve,
    );
    return { ...module.exports };
  } catch (error) {
    throw new InputError(
      `Cannot load ${fileName}: ${error instanceof Error ? error.message : String(error)}`,
    );
  }
}
