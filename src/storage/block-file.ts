// A file that is written in whole blocks, each write durable on return. Where the system allows, writes
// go past the page cache, which saves a third of their processor time.
import { closeSync, constants, fdatasyncSync, openSync, readSync } from 'node:fs';
import { errorCode } from '../topology/input-error.js';
import { writeAt } from './files.js';

export const BLOCK_BYTES = 4096;
export const MAX_TRANSFER_BYTES = 4 * 1024 * 1024;
const WASM_PAGE_BYTES = 65_536;

declare const WebAssembly: { Memory: new (pages: { initial: number }) => { buffer: ArrayBuffer } };

let scratch: Buffer | undefined;

/** Direct transfers need aligned memory, and WebAssembly's is the only kind that Node aligns. */
function alignedBuffer(length: number): Buffer {
  scratch ??= Buffer.from(new WebAssembly.Memory({ initial: MAX_TRANSFER_BYTES / WASM_PAGE_BYTES }).buffer);
  return scratch.subarray(0, length);
}

export function wholeBlocks(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
}

function openDirect(path: string): number | undefined {
  if (process.platform !== 'linux') return undefined;
  let file: number | undefined;
  try {
    file = openSync(path, constants.O_RDWR | constants.O_DIRECT | constants.O_DSYNC);
    // Some file systems refuse only once it is used.
    readSync(file, alignedBuffer(BLOCK_BYTES), 0, BLOCK_BYTES, 0);
    return file;
  } catch (error) {
    if (file !== undefined) closeSync(file);
    if (errorCode(error) === 'EINVAL') return undefined;
    throw error;
  }
}

export class BlockFile {
  private readonly file: number;
  private readonly isDirect: boolean;

  constructor(path: string) {
    const direct = openDirect(path);
    this.isDirect = direct !== undefined;
    this.file = direct ?? openSync(path, 'r+');
  }

  /** Writes the pieces one after another, and zeros up to the end of the last block. */
  write(pieces: readonly Buffer[], position: number): void {
    let length = 0;
    for (const piece of pieces) length += piece.length;
    const blocks = alignedBuffer(wholeBlocks(length));
    let offset = 0;
    for (const piece of pieces) offset += piece.copy(blocks, offset);
    blocks.fill(0, offset);
    writeAt(this.file, blocks, position);
    if (!this.isDirect) fdatasyncSync(this.file);
  }

  /** Valid until this thread's next read or write of any such file. */
  read(length: number, position: number): Buffer {
    const blocks = alignedBuffer(length);
    return blocks.subarray(0, readSync(this.file, blocks, 0, length, position));
  }

  close(): void {
    closeSync(this.file);
  }
}
