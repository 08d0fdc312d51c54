// The release that is being recorded: the built checkout that the command line names.
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const [checkout, folder] = process.argv.slice(2);
if (!folder || !existsSync(join(checkout, 'dist'))) {
  throw new Error('Name a built checkout of the release, and then the folder to record it in');
}

export const releaseRoot = resolve(checkout);

/** The exports of these modules of the release, such as `codec/schema`, in one object. */
export async function fromRelease(...modules) {
  const urls = modules.map((name) => pathToFileURL(join(releaseRoot, 'dist', `${name}.js`)).href);
  return Object.assign({}, ...(await Promise.all(urls.map((url) => import(url)))));
}

/** Where a new fixture goes. One that exists is never replaced. */
export function newFixture(name) {
  const path = resolve(folder, name);
  if (existsSync(path)) throw new Error(`${path} has been recorded already`);
  mkdirSync(dirname(path), { recursive: true });
  return path;
}
