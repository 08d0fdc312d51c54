// Attack scripts as text and as loaded modules: the catalogue in attacks/, and a user's own files.
import { existsSync, readdirSync } from 'node:fs';
import { basename, join, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadCode, transpile } from '../../server/load-module.js';
import { InputError, quote } from '../../topology/input-error.js';
import { decodeText, readBoundedFile } from '../../topology/text-file.js';
import type { Topology } from '../../topology/topology.js';
import * as api from './index.js';
import { catchErrorsOf, currentScope, ModuleScope, scopedGlobals, within } from './scope.js';

const CATALOGUE = fileURLToPath(new URL('../../../attacks/', import.meta.url));
const MAX_SCRIPT_BYTES = 256 * 1024;
const EXTENSION = /\.[cm]?[jt]s$/;

/** What travels to a server. It is already transpiled: a leader that stopped to do that would lose its place. */
export interface Source {
  fileName: string;
  code: string;
}

export interface Script extends Source {
  name: string;
  attack: api.Attack & { target: string };
}

export function scriptName(nameOrFile: string): string {
  return basename(nameOrFile).replace(EXTENSION, '');
}

export function compileScript({ fileName, text }: { fileName: string; text: string }): Script {
  return loadScript({ fileName, code: transpile(text, fileName) });
}

export function loadScript({ fileName, code }: Source): Script {
  const scope = new ModuleScope();
  catchErrorsOf(fileName, scope);
  const exported = within(scope, () =>
    loadCode(code, fileName, { 'redoubt-bft/attack': api }, scopedGlobals(scope)),
  );
  const attack = exported.default as Partial<api.Attack> | undefined;
  const { start, target = '@f', description = '' } = attack ?? {};
  if (typeof start !== 'function' || typeof target !== 'string' || typeof description !== 'string') {
    throw new InputError(
      `${fileName} is not an attack. It must have "export default defineAttack({ start(server) { ... } })", ` +
        'and any description or target must be text.',
    );
  }
  const name = scriptName(fileName);
  const startRun = (server: api.Server): void => {
    const run = currentScope();
    if (run) scope.adopt(run);
    return start.call(attack, server);
  };
  return { fileName, code, name, attack: { ...attack, start: startRun, target, description } };
}

function catalogueFiles(): string[] {
  return readdirSync(CATALOGUE)
    .filter((file) => EXTENSION.test(file) && !file.endsWith('.d.ts'))
    .sort();
}

export function catalogueNames(): string[] {
  return catalogueFiles().map(scriptName);
}

/** A name from the catalogue, or the path of a .ts or .js file. */
export function readScript(nameOrFile: string): Script {
  const isShipped = (file: string): boolean =>
    scriptName(file) === nameOrFile ||
    (normalize(nameOrFile) === join('attacks', file) && !existsSync(nameOrFile));
  const listed = catalogueFiles().find(isShipped);
  if (!listed && !EXTENSION.test(nameOrFile)) {
    throw new InputError(
      `There is no attack ${quote(nameOrFile)}. Give a .ts or .js file, or one of: ${catalogueNames().join(', ')}.`,
    );
  }
  const path = listed ? join(CATALOGUE, listed) : nameOrFile;
  const text = decodeText(readBoundedFile(path, MAX_SCRIPT_BYTES, 'Give the path of an attack script.'));
  return compileScript({ fileName: basename(path), text });
}

/** Why this attack can do nothing to such a cluster; undefined if it can. */
export function mismatch({ name, attack: { needs } }: Script, topology: Topology): string | undefined {
  const hasSites = topology.sites.length > 1;
  if (needs === 'sites' && !hasSites) return `${name} needs a cluster of several sites`;
  if (needs === 'wide-area-prime' && !(hasSites && topology.wideArea === 'prime')) {
    return `${name} needs a cluster with "wideArea: prime"`;
  }
  return undefined;
}

export function requireFit(script: Script, topology: Topology): void {
  const problem = mismatch(script, topology);
  if (problem) throw new InputError(`${problem}, which ${topology.name} is not.`);
}
