// A canonical encoding of plain data, for checkpoints of protocol state. It never reads a peer's bytes
// before enough peers have vouched for them. Maps and sets keep their order; object keys are sorted.
import { DecodeError, type Reader, type Writer } from './bytes.js';
import { bytes, type Codec, text } from './schema.js';

const TAG = {
  undefined: 0,
  false: 1,
  true: 2,
  uint: 3,
  float: 4,
  text: 5,
  bytes: 6,
  array: 7,
  map: 8,
  set: 9,
  object: 10,
};
const anyText = text(Number.MAX_SAFE_INTEGER);
const anyBytes = bytes(Number.MAX_SAFE_INTEGER);

function writeAll(writer: Writer, tag: number, values: unknown[]): void {
  writer.byte(tag);
  writer.uint(values.length);
  for (const value of values) write(writer, value);
}

function writeNumber(writer: Writer, value: number): void {
  const isCount = Number.isSafeInteger(value) && value >= 0;
  writer.byte(isCount ? TAG.uint : TAG.float);
  if (isCount) {
    writer.uint(value);
    return;
  }
  const float = Buffer.allocUnsafe(8);
  float.writeDoubleBE(value);
  writer.raw(float);
}

function write(writer: Writer, value: unknown): void {
  if (value === undefined) writer.byte(TAG.undefined);
  else if (typeof value === 'boolean') writer.byte(value ? TAG.true : TAG.false);
  else if (typeof value === 'number') writeNumber(writer, value);
  else if (typeof value === 'string') {
    writer.byte(TAG.text);
    anyText.write(writer, value);
  } else if (Buffer.isBuffer(value)) {
    writer.byte(TAG.bytes);
    anyBytes.write(writer, value);
  } else if (Array.isArray(value)) writeAll(writer, TAG.array, value);
  else if (value instanceof Map) writeAll(writer, TAG.map, [...value]);
  else if (value instanceof Set) writeAll(writer, TAG.set, [...value]);
  else if (value !== null && Object.getPrototypeOf(value) === Object.prototype) {
    const fields = Object.entries(value).filter(([, field]) => field !== undefined);
    fields.sort(([left], [right]) => (left < right ? -1 : 1));
    writeAll(writer, TAG.object, fields);
  } else throw new TypeError(`Protocol state must be plain data, and ${String(value)} is not`);
}

function readAll<T>(reader: Reader): T[] {
  const values: T[] = [];
  for (let left = reader.uint(); left > 0; left--) values.push(read(reader) as T);
  return values;
}

function readPairs(reader: Reader): [string, unknown][] {
  const pairs = readAll<[string, unknown]>(reader);
  if (!pairs.every(Array.isArray)) throw new DecodeError('a map holds something other than pairs');
  return pairs;
}

function read(reader: Reader): unknown {
  const tag = reader.byte();
  switch (tag) {
    case TAG.undefined:
      return undefined;
    case TAG.false:
    case TAG.true:
      return tag === TAG.true;
    case TAG.uint:
      return reader.uint();
    case TAG.float:
      return reader.raw(8).readDoubleBE();
    case TAG.text:
      return anyText.read(reader);
    case TAG.bytes:
      return anyBytes.read(reader);
    case TAG.array:
      return readAll(reader);
    case TAG.map:
      return new Map(readPairs(reader));
    case TAG.set:
      return new Set(readAll(reader));
    case TAG.object:
      return Object.fromEntries(readPairs(reader));
    default:
      throw new DecodeError(`${tag} is not a kind of plain data`);
  }
}

export function plain<T>(): Codec<T> {
  return { write, read: (reader) => read(reader) as T };
}
