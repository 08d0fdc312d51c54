// The modules of `redoubt-bft/verify`, as the dashboard loads them. A browser finds a package only through an
// import map, which is an inline script that the page's policy forbids. So imports of packages become paths.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';

export const MODULES_PATH = '/dashboard/modules/';

/** A statement, and so not an example in a comment. */
const IMPORT = /^((?:import|export)\s[^'"=;]*?\bfrom\s*|import\s*)['"]([^'"]+)['"]/gm;

/** Each source by its URL's path: all that the verifier imports and nothing else, so no request names a file. */
export function verifierModules(): Map<string, string> {
  const modules = new Map<string, string>();
  const add = (path: string, file: string): void => {
    if (modules.has(path)) return;
    modules.set(path, '');
    const source = readFileSync(file, 'utf8').replace(IMPORT, (_, start: string, target: string) => {
      const isRelative = target.startsWith('.');
      const targetPath = posix.join(isRelative ? posix.dirname(path) : MODULES_PATH, target);
      add(targetPath, isRelative ? join(dirname(file), target) : createRequire(file).resolve(target));
      return `${start}'${targetPath}'`;
    });
    modules.set(path, source);
  };
  add(
    `${MODULES_PATH}redoubt-bft/verify/index.js`,
    fileURLToPath(new URL('../verify/index.js', import.meta.url)),
  );
  return modules;
}
