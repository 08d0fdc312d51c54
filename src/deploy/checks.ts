// What is checked before keys are dealt or anything is written, so that a refusal leaves nothing behind.
import { Console } from 'node:console';
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { loadApp } from '../server/load-app.js';
import { fileProblem, InputError } from '../topology/input-error.js';
import { readBoundedFile } from '../topology/text-file.js';
import { MAX_APP_BYTES, type Topology } from '../topology/topology.js';

/** Keys are bound to the app's bytes, so it is loaded first, just as a server will load it. */
export function checkApp({ app }: Topology): void {
  if (app === undefined) return;
  const source = readBoundedFile(app, MAX_APP_BYTES, 'The topology names it as its app.');
  // What its top level prints is no part of a command's result.
  const ordinary = globalThis.console;
  globalThis.console = new Console(process.stderr);
  try {
    loadApp(app, source);
  } finally {
    globalThis.console = ordinary;
  }
}

/** Throws unless this is a folder that can be written to, or one can be made there. Makes nothing. */
export function requireWritableFolder(path: string, flag: string): void {
  let nearest = path;
  while (!existsSync(nearest) && dirname(nearest) !== nearest) nearest = dirname(nearest);
  let problem: string | undefined;
  try {
    if (statSync(nearest).isDirectory()) accessSync(nearest, constants.W_OK | constants.X_OK);
    else problem = 'a file is in the way';
  } catch (error) {
    problem = fileProblem(error);
  }
  if (problem)
    throw new InputError(`Cannot write ${path}: ${problem}. Give ${flag} a folder that you can write to.`);
}
