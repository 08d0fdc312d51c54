// Schemas from which both a wire format and its TypeScript type derive. Every encoding is canonical
// (equal values give equal bytes, so a signature can be checked by encoding again) and bounded.
import { DecodeError, Reader, Writer } from './bytes.js';

export interface Codec<T> {
  write(writer: Writer, value: T): void;
  read(reader: Reader): T;
}

export type Infer<C> = C extends Codec<infer T> ? T : never;
type Fields = Record<string, Codec<unknown>>;
type Shape<F extends Fields> = { [K in keyof F]: Infer<F[K]> };
type Flatten<T> = { [K in keyof T]: T[K] };
type Tagged<V extends Record<string, Fields>> = {
  [K in keyof V]: Flatten<{ type: K } & Shape<V[K]>>;
}[keyof V];

/** The member of a union with this `type`. */
export type Variant<U, K> = Extract<U, { type: K }>;

const SLAB_BYTES = 8192;
/** Absent while it is in use, and after a value that could not be encoded. */
let idleWriter: Writer | undefined;

export function encode<T>(codec: Codec<T>, value: T): Buffer {
  const writer = idleWriter ?? new Writer(SLAB_BYTES);
  idleWriter = undefined;
  codec.write(writer, value);
  const encoded = writer.finish();
  writer.restart();
  idleWriter = writer;
  return encoded;
}

/** For bytes that we wrote ourselves: throws a DecodeError if they are malformed. */
export function decode<T>(codec: Codec<T>, input: Buffer): T {
  const reader = new Reader(input);
  const value = codec.read(reader);
  if (reader.remaining > 0) throw new DecodeError('bytes follow the end of the value');
  return value;
}

/** For bytes from anyone else: undefined if they are malformed. */
export function tryDecode<T>(codec: Codec<T>, input: Buffer): T | undefined {
  const reader = new Reader(input);
  const value = tryRead(codec, reader);
  return reader.remaining === 0 ? value : undefined;
}

/** The same, for a value that other bytes may follow. */
export function tryDecodeStart<T>(codec: Codec<T>, input: Buffer): T | undefined {
  return tryRead(codec, new Reader(input));
}

function tryRead<T>(codec: Codec<T>, reader: Reader): T | undefined {
  try {
    return codec.read(reader);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

export const uint: Codec<number> = {
  write: (writer, value) => writer.uint(value),
  read: (reader) => reader.uint(),
};

export const bool: Codec<boolean> = {
  write: (writer, value) => writer.byte(value ? 1 : 0),
  read: (reader) => readAtMost(reader, 1) === 1,
};

/** A SHA-256 digest, as 32 Latin-1 characters. */
export const digest: Codec<string> = {
  write(writer, value) {
    if (value.length !== 32) throw new RangeError(`A digest has 32 bytes, not ${value.length}`);
    writer.latin1(value);
  },
  read: (reader) => reader.latin1(32),
};

function readAtMost(reader: Reader, max: number): number {
  const value = reader.uint();
  if (value > max) throw new DecodeError(`${value} is past the limit of ${max}`);
  return value;
}

function writeAtMost(writer: Writer, value: number, max: number): void {
  if (value > max) throw new RangeError(`${value} is past the limit of ${max}`);
  writer.uint(value);
}

export function bytes(maxLength: number): Codec<Buffer> {
  return {
    write(writer, value) {
      writeAtMost(writer, value.length, maxLength);
      writer.raw(value);
    },
    read: (reader) => reader.raw(readAtMost(reader, maxLength)),
  };
}

/** Bytes held as a Latin-1 string, which is what store keys are. */
export function byteString(maxLength: number): Codec<string> {
  return {
    write(writer, value) {
      writeAtMost(writer, value.length, maxLength);
      writer.latin1(value);
    },
    read: (reader) => reader.latin1(readAtMost(reader, maxLength)),
  };
}

export function text(maxBytes: number): Codec<string> {
  const utf8 = bytes(maxBytes);
  return {
    write: (writer, value) => utf8.write(writer, Buffer.from(value)),
    read(reader) {
      const encoded = utf8.read(reader);
      const value = encoded.toString();
      if (value.includes('\ufffd') && !Buffer.from(value).equals(encoded)) {
        throw new DecodeError('text is not UTF-8');
      }
      return value;
    },
  };
}

export function list<T>(item: Codec<T>, maxLength: number): Codec<T[]> {
  return {
    write(writer, values) {
      writeAtMost(writer, values.length, maxLength);
      for (const value of values) item.write(writer, value);
    },
    read(reader) {
      const length = readAtMost(reader, Math.min(maxLength, reader.remaining));
      const values: T[] = [];
      for (let index = 0; index < length; index++) values.push(item.read(reader));
      return values;
    },
  };
}

export function optional<T>(item: Codec<T>): Codec<T | undefined> {
  return {
    write(writer, value) {
      bool.write(writer, value !== undefined);
      if (value !== undefined) item.write(writer, value);
    },
    read: (reader) => (bool.read(reader) ? item.read(reader) : undefined),
  };
}

/** One of a few names, sent as its position: add new names at the end. */
export function oneOf<const T extends string>(...names: T[]): Codec<T> {
  return {
    write: (writer, value) => writer.uint(names.indexOf(value)),
    read: (reader) => names[readAtMost(reader, names.length - 1)] as T,
  };
}

/** A fixed value that takes no bytes. */
export function constant<const T>(value: T): Codec<T> {
  return { write: () => {}, read: () => value };
}

/**
 * Each struct is compiled to functions of its own. One loop shared by every shape defeats V8's inline
 * caches. Only the names of fields, which are ours, go into the source.
 */
export function struct<F extends Fields>(fields: F): Codec<Shape<F>> {
  const names = Object.keys(fields).map((name) => JSON.stringify(name));
  const codecs = names.map((_, index) => `field${index}`);
  const writes = names.map((name, index) => `${codecs[index]}.write(writer, value[${name}]);`);
  const reads = names.map((name, index) => `${name}: ${codecs[index]}.read(reader)`);
  const source = `return {
    write(writer, value) { ${writes.join(' ')} },
    read: (reader) => ({ ${reads.join(', ')} }),
  };`;
  return new Function(...codecs, source)(...Object.values(fields));
}

/** A union discriminated by `type`, sent as the variant's position: add new variants at the end. */
export function union<V extends Record<string, Fields>>(variants: V): Codec<Tagged<V>> {
  const codecs: Codec<unknown>[] = Object.entries(variants).map(([type, fields]) =>
    struct({ type: constant(type), ...fields }),
  );
  const tags = new Map<unknown, number>(Object.keys(variants).map((type, tag) => [type, tag]));
  return {
    write(writer, value) {
      const { type } = value as { type: unknown };
      const tag = tags.get(type);
      if (tag === undefined) throw new RangeError(`Cannot encode a message of type ${String(type)}`);
      writer.uint(tag);
      codecs[tag]?.write(writer, value);
    },
    read: (reader) => codecs[readAtMost(reader, codecs.length - 1)]?.read(reader) as Tagged<V>,
  };
}
