// The two cursors under every codec. The reader accepts one encoding of each value and nothing else.

/** Bytes that are not the canonical encoding of what was expected. */
export class DecodeError extends Error {
  override readonly name = 'DecodeError';
}

const MAX_UINT_BYTES = 8;

/** Below this length, a loop beats a call into Node. */
const SHORT_TEXT = 48;

export class Writer {
  private buffer: Buffer;
  /** What has been written lies between these two. */
  private start = 0;
  private length = 0;

  constructor(private readonly slabBytes = 128) {
    this.buffer = Buffer.allocUnsafe(slabBytes);
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.length++] = value;
  }

  /** A whole number up to 2^53 - 1, seven bits a byte, lowest first. */
  uint(value: number): void {
    if (!Number.isSafeInteger(value) || value < 0) throw new RangeError(`Cannot encode ${value} as a count`);
    this.reserve(MAX_UINT_BYTES);
    let rest = value;
    while (rest >= 128) {
      this.buffer[this.length++] = (rest % 128) + 128;
      rest = Math.floor(rest / 128);
    }
    this.buffer[this.length++] = rest;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  latin1(text: string): void {
    this.reserve(text.length);
    const { buffer, length } = this;
    if (text.length >= SHORT_TEXT) buffer.write(text, length, 'latin1');
    else for (let index = 0; index < text.length; index++) buffer[length + index] = text.charCodeAt(index);
    this.length += text.length;
  }

  finish(): Buffer {
    return this.buffer.subarray(this.start, this.length);
  }

  /** Goes on to another value, in the same memory: making a Buffer costs more than encoding a small one. */
  restart(): void {
    // A small value that was kept would keep all of a large buffer.
    if (this.buffer.length > this.slabBytes) {
      this.buffer = Buffer.allocUnsafe(this.slabBytes);
      this.length = 0;
    }
    this.start = this.length;
  }

  private reserve(extra: number): void {
    if (this.length + extra <= this.buffer.length) return;
    const written = this.length - this.start;
    const larger = Buffer.allocUnsafe(Math.max(written + extra + 128, 2 * written, this.slabBytes));
    this.buffer.copy(larger, 0, this.start, this.length);
    this.buffer = larger;
    this.start = 0;
    this.length = written;
  }
}

export class Reader {
  private offset = 0;
  private pinnedBytes = 0;

  constructor(private readonly buffer: Buffer) {}

  get remaining(): number {
    return this.buffer.length - this.offset;
  }

  byte(): number {
    const value = this.buffer[this.offset++];
    if (value === undefined) throw new DecodeError('the input ends too soon');
    return value;
  }

  uint(): number {
    let value = 0;
    let scale = 1;
    for (let index = 0; index < MAX_UINT_BYTES; index++) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) {
        if (byte === 0 && index > 0) throw new DecodeError('a number is padded');
        if (value > Number.MAX_SAFE_INTEGER) break;
        return value;
      }
      scale *= 128;
    }
    throw new DecodeError('a number is too large');
  }

  raw(length: number): Buffer {
    const start = this.take(length);
    const slice = this.buffer.subarray(start, start + length);
    this.pinnedBytes ||= this.buffer.buffer.byteLength;
    // A small slice is copied, so that keeping it cannot pin a large frame in memory.
    return this.pinnedBytes > Math.max(length * 4, 65_536) ? Buffer.from(slice) : slice;
  }

  latin1(length: number): string {
    const start = this.take(length);
    return this.buffer.toString('latin1', start, start + length);
  }

  private take(length: number): number {
    if (length > this.remaining) throw new DecodeError('the input ends too soon');
    this.offset += length;
    return this.offset - length;
  }
}
