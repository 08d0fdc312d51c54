// Loads the user's state machine, and checks that it is one.
import type { App } from '../apps/app.js';
import { InputError } from '../topology/input-error.js';
import { decodeText } from '../topology/text-file.js';
import { loadCode, transpile } from './load-module.js';

export function loadApp(path: string, source: Buffer): App {
  const { apply, query } = loadCode(transpile(decodeText(source), path), path);
  if (typeof apply !== 'function') {
    throw new InputError(
      `${path} is not a state machine. Give it "export function apply(store, operation)".`,
    );
  }
  if (query !== undefined && typeof query !== 'function') {
    throw new InputError(`${path} exports a "query" that is not a function. Make it one, or remove it.`);
  }
  return { apply, query } as App;
}
