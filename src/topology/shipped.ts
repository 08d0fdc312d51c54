// The topologies that come with the package, found by name from any folder. A user's own file always comes first.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';

const PACKAGE = fileURLToPath(new URL('../../', import.meta.url));
const EXAMPLE_FILE = 'topology.yaml';

interface Shipped {
  name: string;
  /** Within the package. */
  path: string;
  otherNames: string[];
}

function filesIn(folder: string): string[] {
  return existsSync(join(PACKAGE, folder)) ? readdirSync(join(PACKAGE, folder)).sort() : [];
}

function isFile(path: string): boolean {
  return existsSync(path) && !statSync(path).isDirectory();
}

function shipped(): Shipped[] {
  const sites = filesIn('sites')
    .filter((file) => file.endsWith('.yaml'))
    .map((file) => {
      const name = basename(file, '.yaml');
      return { name, path: join('sites', file), otherNames: [file, join('sites', name)] };
    });
  const examples = filesIn('examples').map((name) => {
    const path = join('examples', name, EXAMPLE_FILE);
    return { name, path, otherNames: [dirname(path)] };
  });
  return [...sites, ...examples].filter(({ path }) => isFile(join(PACKAGE, path)));
}

export function shippedNames(): string[] {
  return shipped().map(({ name }) => name);
}

/** The file that a path or a name stands for. What stands for none comes back as it is. */
export function locateTopology(given: string): string {
  if (isFile(given)) return given;
  const found = shipped().find(({ name, path, otherNames }) =>
    [name, path, ...otherNames].includes(normalize(given)),
  );
  if (!found) return given;
  return [`${given}.yaml`, join(given, EXAMPLE_FILE), found.path].find(isFile) ?? join(PACKAGE, found.path);
}
