// Writes the folders that `redoubt compose` makes. Each is complete in itself, with a copy of this package to
// build the image from. It replaces only what it wrote before, and checks that before it writes anything.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { extname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseDocument } from 'yaml';
import { InputError } from '../../topology/input-error.js';
import { readCluster } from '../../topology/key-folder.js';
import { locateTopology } from '../../topology/shipped.js';
import { decodeText } from '../../topology/text-file.js';
import type { Topology } from '../../topology/topology.js';
import { type Files, filesOfNode, IGNORE_ALL } from './dealer.js';
import { GENERATED_MARK, hostComposeFile, localComposeFile } from './file.js';
import { BESIDE, bundleName, TOPOLOGY_FILE } from './layout.js';

const PACKAGE = fileURLToPath(new URL('../../../', import.meta.url));
/** The build keeps a copy of the lock file here, because npm leaves the original out of a package. */
const LOCK_COPY = 'dist/locked-dependencies.json';
const IMAGE_FILES = [
  'package.json',
  'dist',
  'src/gateway/public',
  'attacks',
  'sites',
  'compose/Dockerfile',
  'compose/healthcheck.sh',
];
/** Other files may lie in those folders, and have no place in an image. */
const IMAGE_EXTENSIONS: Record<string, RegExp> = {
  dist: /^(\.js)?$/,
  attacks: /^(\.[jt]s)?$/,
  sites: /^(\.yaml)?$/,
};

const OWN_PATHS = { context: `./${BESIDE.image}`, attacks: `./${BESIDE.attacks}` };
/** A checkout's own compose/ folder builds from the source around it. */
export const CHECKOUT_PATHS = { context: '..', attacks: '../attacks' };

function isCheckoutFolder(folder: string): boolean {
  if (!existsSync(folder) || !existsSync(join(PACKAGE, 'tsconfig.json'))) return false;
  return realpathSync(folder) === realpathSync(join(PACKAGE, 'compose'));
}

function isGenerated(folder: string): boolean {
  const path = join(folder, BESIDE.composeFile);
  return existsSync(path) && readFileSync(path, 'utf8').startsWith(GENERATED_MARK);
}

function refuseOthersFiles(folder: string, names: readonly string[]): void {
  const taken = [BESIDE.composeFile, ...names].find((name) => existsSync(join(folder, name)));
  if (taken === undefined || isGenerated(folder)) return;
  throw new InputError(
    `${join(folder, taken)} exists, and "redoubt compose" did not write it. Move it, or give another --out.`,
  );
}

/** It comes first, so that a folder left half written is still known for ours. */
function writeComposeFile(folder: string, content: string): void {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, BESIDE.composeFile), content);
}

function replaceFolder(folder: string, files: Files, isSecret: boolean): void {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { mode: isSecret ? 0o700 : 0o755 });
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(folder, name), content, { mode: isSecret ? 0o600 : 0o644 });
  }
}

function copyPackage(folder: string): void {
  const context = join(folder, BESIDE.image);
  rmSync(context, { recursive: true, force: true });
  for (const name of IMAGE_FILES) {
    const filter = (path: string): boolean => IMAGE_EXTENSIONS[name]?.test(extname(path)) ?? true;
    cpSync(join(PACKAGE, name), join(context, name), { recursive: true, filter });
  }
  for (const name of [LOCK_COPY, 'package-lock.json']) cpSync(join(PACKAGE, LOCK_COPY), join(context, name));
}

/** The topology as its author wrote it, changed only so that it means the same in another place. */
export function dealerInput(topology: Topology, topologyPath: string): Files {
  const document = parseDocument(decodeText(readFileSync(locateTopology(topologyPath))), {
    schema: 'failsafe',
  });
  const app: Files = {};
  if (!document.has('name')) document.set('name', topology.name);
  if (topology.app !== undefined) {
    const name = `app${extname(topology.app)}`;
    app[name] = readFileSync(topology.app);
    document.set('app', name);
  }
  return { [TOPOLOGY_FILE]: document.toString({ lineWidth: 0 }), ...app };
}

/** A whole cluster on one machine. Its keys are dealt at its first start. */
export function writeLocal(topology: Topology, topologyPath: string, folder: string, lab: boolean): void {
  const inCheckout = isCheckoutFolder(folder);
  const input = dealerInput(topology, topologyPath);
  if (!inCheckout) refuseOthersFiles(folder, [BESIDE.image, BESIDE.dealer, BESIDE.clientKeys]);
  writeComposeFile(
    folder,
    localComposeFile({ topology, lab, paths: inCheckout ? CHECKOUT_PATHS : OWN_PATHS }),
  );
  replaceFolder(join(folder, BESIDE.dealer), input, false);
  if (inCheckout) return;
  copyPackage(folder);
  if (lab) cpSync(join(PACKAGE, 'attacks'), join(folder, BESIDE.attacks), { recursive: true, force: false });
}

/** To be called before keys are dealt. */
export function checkBundles(hosts: Iterable<string>, keysDir: string, out: string): void {
  for (const host of hosts) {
    const folder = join(out, bundleName(host));
    refuseOthersFiles(folder, [BESIDE.image, BESIDE.hostKeys]);
    if (!`${resolve(keysDir)}${sep}`.startsWith(`${resolve(folder)}${sep}`)) continue;
    throw new InputError(`${keysDir} lies inside the bundle for ${host}. Give --keys a folder outside it.`);
  }
}

/** One folder for each host. Returns earlier bundles in `out` whose hosts the topology no longer has. */
export function writeBundles(
  hosts: ReadonlyMap<string, readonly number[]>,
  keysDir: string,
  out: string,
  lab: boolean,
): string[] {
  const cluster = readCluster(keysDir);
  const deployment = { topology: cluster.topology, lab, paths: OWN_PATHS };
  const bundles = [...hosts].map(([host, nodes]) => ({
    folder: join(out, bundleName(host)),
    content: hostComposeFile(deployment, host, nodes),
    keys: Object.assign({}, IGNORE_ALL, ...nodes.map((node) => filesOfNode(keysDir, cluster, node))),
  }));
  for (const { folder, content, keys } of bundles) {
    writeComposeFile(folder, content);
    replaceFolder(join(folder, BESIDE.hostKeys), keys, true);
    copyPackage(folder);
  }
  const current = new Set(bundles.map(({ folder }) => folder));
  const folders = readdirSync(out).map((name) => join(out, name));
  return folders.filter((folder) => !current.has(folder) && isGenerated(folder));
}
