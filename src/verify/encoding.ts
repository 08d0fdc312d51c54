// Base64, UTF-8 and the wire format of codec/, over Uint8Array. That codec is built for speed, on Buffer and
// on code compiled at run time, so no page can load it. Like it, this accepts one encoding of each value.

const MAX_UINT_BYTES = 8;
export const DIGEST_BYTES = 32;

/** Undefined unless it is canonical base64. */
export function fromBase64(text: unknown): Uint8Array | undefined {
  if (typeof text !== 'string') return undefined;
  let binary: string;
  try {
    binary = atob(text);
  } catch {
    return undefined;
  }
  if (btoa(binary) !== text) return undefined;
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}

export function toLatin1(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
}

/** A leading byte order mark is part of a key or value, so it is kept. */
export function toText(bytes: Uint8Array): string {
  return new TextDecoder('utf-8', { ignoreBOM: true }).decode(bytes);
}

export function isUtf8(bytes: Uint8Array): boolean {
  try {
    new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}

/** Seven bits a byte, lowest first. */
export function uintBytes(value: number): Uint8Array {
  const bytes: number[] = [];
  let rest = value;
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
  return Uint8Array.of(...bytes, rest);
}

class Malformed extends Error {}

export class Cursor {
  private offset = 0;

  constructor(private readonly input: Uint8Array) {}

  get isAtEnd(): boolean {
    return this.offset === this.input.length;
  }

  require(condition: boolean): void {
    if (!condition) throw new Malformed();
  }

  take(length: number): Uint8Array {
    this.require(length <= this.input.length - this.offset);
    this.offset += length;
    return this.input.subarray(this.offset - length, this.offset);
  }

  byte(): number {
    const value = this.input[this.offset++];
    if (value === undefined) throw new Malformed();
    return value;
  }

  uint(max = Number.MAX_SAFE_INTEGER): number {
    let value = 0;
    for (let index = 0; index < MAX_UINT_BYTES; index++) {
      const byte = this.byte();
      value += (byte % 128) * 128 ** index;
      if (byte >= 128) continue;
      const isPadded = byte === 0 && index > 0;
      this.require(!isPadded && value <= max);
      return value;
    }
    throw new Malformed();
  }

  bool(): boolean {
    return this.uint(1) === 1;
  }

  bytes(maxLength: number): Uint8Array {
    return this.take(this.uint(maxLength));
  }

  list<T>(maxLength: number, readItem: () => T): T[] {
    return Array.from({ length: this.uint(maxLength) }, readItem);
  }

  /** A name is sent as its position. */
  oneOf<T>(names: readonly T[]): T {
    return names[this.uint(names.length - 1)] as T;
  }
}

/** Undefined unless `read` accepts the input, and all of it. */
export function tryRead<T>(input: Uint8Array, read: (cursor: Cursor) => T): T | undefined {
  const cursor = new Cursor(input);
  try {
    const value = read(cursor);
    return cursor.isAtEnd ? value : undefined;
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
