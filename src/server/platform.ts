// What a node needs of its machine, and errors that name what is missing. It loads nothing native.
import { openSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { readAt } from '../storage/files.js';

const GIBIBYTE = 2 ** 30;
const FILES_FOR_IMPORTS = 256;
const LIMITS_BYTES = 4096;
const LEAST_GLIBC = '2.34';
/** The database's map, and the threads' stacks and heaps. */
const ADDRESS_BYTES_BESIDE_WASM = 6 * GIBIBYTE;
const ADVISED_ADDRESS_GIBIBYTES = 48;

declare const WebAssembly: { Memory: new (pages: { initial: number }) => object };

interface DiagnosticReport {
  header: { glibcVersionRuntime?: string };
  userLimits?: { open_files?: { soft: number | string } };
}

export interface Platform {
  node: string;
  glibc: string | undefined;
}

const diagnosticReport = (): DiagnosticReport => process.report.getReport() as DiagnosticReport;

function numberAfter(label: string, text: string): number | undefined {
  const found = new RegExp(`^${label}\\s+(\\d+)`, 'm').exec(text);
  return found ? Number(found[1]) : undefined;
}

/** It stays open, since a process that is out of descriptors could not open it. */
let limitsFile: number | undefined;
let firstOpenFileLimit: number | undefined;

/** One of this process's limits, as Linux has it now. Undefined if there is none, and on other systems. */
function limitOf(label: string): number | undefined {
  try {
    limitsFile ??= openSync('/proc/self/limits', 'r');
    return numberAfter(label, readAt(limitsFile, LIMITS_BYTES, 0).toString());
  } catch {
    return undefined;
  }
}

export function openFileLimit(): number {
  const current = limitOf('Max open files');
  if (current !== undefined) return current;
  firstOpenFileLimit ??= Number(diagnosticReport().userLimits?.open_files?.soft) || Number.POSITIVE_INFINITY;
  return firstOpenFileLimit;
}

/** Without this, a server that is short of address space would fail much later, or crash in LMDB. */
export function checkAddressSpace(): void {
  const limit = limitOf('Max address space');
  if (limit === undefined) return;
  try {
    // The write-ahead log and the erasure code each have a WebAssembly memory. How much address space that
    // reserves depends on Node's release.
    const memories = [new WebAssembly.Memory({ initial: 1 }), new WebAssembly.Memory({ initial: 1 })];
    const leftBytes = limit - 1024 * (numberAfter('VmSize:', readFileSync('/proc/self/status', 'utf8')) ?? 0);
    if (memories.length > 0 && leftBytes >= ADDRESS_BYTES_BESIDE_WASM) return;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  throw new Error(
    `This process is limited to ${(limit / GIBIBYTE).toFixed(1)} GiB of address space, and a server reserves ` +
      `up to ${ADVISED_ADDRESS_GIBIBYTES} GiB, little of which is memory. ` +
      'Raise the limit (ulimit -v, or LimitAS under systemd), and bound its memory with a cgroup instead.',
  );
}

const isBefore = (version: string, least: string): boolean =>
  version.localeCompare(least, 'en', { numeric: true }) < 0;

/** What this platform lacks, if we know. The releases of Node are those of `engines` in package.json. */
export function shortcoming({ node, glibc }: Platform): string | undefined {
  if (isBefore(node, node.startsWith('20.') ? '20.19' : '22.12')) {
    return `Redoubt needs Node 20.19 or a later 20, or 22.12 or later, and this is ${node}. Upgrade Node.`;
  }
  if (glibc !== undefined && isBefore(glibc, LEAST_GLIBC)) {
    return (
      `Redoubt's native libraries need glibc ${LEAST_GLIBC} or later, and this system has ${glibc}. ` +
      'Use Debian 12, Ubuntu 22.04, RHEL 9 or later, or the container image.'
    );
  }
  return undefined;
}

/** Imports code that needs native libraries. If that fails, the error says what the platform lacks. */
export async function loadNative<T>(module: URL): Promise<T> {
  try {
    // Node 20's `import` opens dozens of files at once, and `require` one at a time.
    const isCramped = openFileLimit() < FILES_FOR_IMPORTS;
    return isCramped ? createRequire(import.meta.url)(fileURLToPath(module)) : await import(module.href);
  } catch (error) {
    const glibc = diagnosticReport().header.glibcVersionRuntime;
    const lack = shortcoming({ node: process.versions.node, glibc });
    throw lack ? new Error(lack, { cause: error }) : error;
  }
}
