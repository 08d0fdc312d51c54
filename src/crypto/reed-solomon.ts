// Drives the Reed-Solomon WebAssembly module, which takes raw pointers and exports no allocator. Parts pass
// through one fixed region, a stripe of columns at a time, and the memory kept between calls is bounded.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

interface ReedSolomonModule {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  encode(parts: number, partBytes: number, dataCount: number, parityCount: number): number;
  reconstruct(
    parts: number,
    partBytes: number,
    dataCount: number,
    parityCount: number,
    flags: number,
  ): number;
}

interface Engine {
  wasm: ReedSolomonModule;
  /** Addresses of our own pages: a flag for each part that is present, and the stripe. */
  flags: number;
  region: number;
}

/** TypeScript declares this global only along with the browser's. */
declare const WebAssembly: {
  Module: new (code: Buffer) => object;
  Instance: new (module: object) => { exports: ReedSolomonModule };
};

const PAGE_BYTES = 65_536;
const STRIPE_REGION_BYTES = 4 * PAGE_BYTES;
/** The module's allocator fragments without limit under varied sizes, so past this we start a new instance. */
export const MAX_ENGINE_BYTES = 8 * 1024 * 1024;

let compiled: object | undefined;
let engine: Engine | undefined;

export function engineBytes(): number {
  return engine?.wasm.memory.buffer.byteLength ?? 0;
}

function currentEngine(): Engine {
  if (engine) return engine;
  compiled ??= new WebAssembly.Module(
    readFileSync(createRequire(import.meta.url).resolve('reed-solomon-erasure/reed_solomon_erasure_bg.wasm')),
  );
  const wasm = new WebAssembly.Instance(compiled).exports;
  // The module's allocator uses only the pages that it adds itself.
  const flags = wasm.memory.grow(1 + STRIPE_REGION_BYTES / PAGE_BYTES) * PAGE_BYTES;
  engine = { wasm, flags, region: flags + PAGE_BYTES };
  return engine;
}

/**
 * Computes the `wanted` parts from the `known` ones, which are `needed` in number and `partBytes` long.
 * The code is systematic: the first `needed` parts are the data.
 */
export function deriveParts(
  known: ReadonlyMap<number, Buffer>,
  wanted: readonly number[],
  count: number,
  partBytes: number,
): Map<number, Buffer> {
  const derived = new Map(wanted.map((index) => [index, Buffer.allocUnsafe(partBytes)]));
  if (wanted.length === 0) return derived;
  const { wasm, flags, region } = currentEngine();
  const needed = known.size;
  const hasAllData = [...known.keys()].every((index) => index < needed);
  const stripeBytes = Math.floor(STRIPE_REGION_BYTES / count);

  for (let start = 0; start < partBytes; start += stripeBytes) {
    const width = Math.min(stripeBytes, partBytes - start);
    const input = Buffer.from(wasm.memory.buffer);
    input.fill(0, flags, flags + count);
    for (const [index, part] of known) {
      part.copy(input, region + index * width, start, start + width);
      input[flags + index] = 1;
    }
    const status = hasAllData
      ? wasm.encode(region, width, needed, count - needed)
      : wasm.reconstruct(region, width, needed, count - needed, flags);
    if (status !== 0)
      throw new Error(`Reed-Solomon failed with status ${status} on ${needed} of ${count} parts`);
    // The call may have grown the memory, which detaches earlier views of it.
    const output = Buffer.from(wasm.memory.buffer);
    for (const [index, part] of derived) {
      output.copy(part, start, region + index * width, region + (index + 1) * width);
    }
  }
  if (engineBytes() > MAX_ENGINE_BYTES) engine = undefined;
  return derived;
}
