// Values in JSON, for the gateway, the command line and receipts: as text where they are UTF-8, and
// otherwise in base64 under another name, so that no reader takes one for the other.
import { isUtf8 } from 'node:buffer';
import type { ListEntry, WatchEvent } from './types.js';

export type JsonValue = { value: string } | { valueBase64: string };

export function valueToJson(value: Buffer): JsonValue {
  return isUtf8(value) ? { value: value.toString() } : { valueBase64: value.toString('base64') };
}

export function entryToJson({ key, value, revision }: ListEntry): object {
  return { key, ...valueToJson(value), revision };
}

export function eventToJson({ type, key, value, revision }: WatchEvent): object {
  return { type, key, ...(value && valueToJson(value)), revision };
}

/** Undefined unless it is canonical base64: Node's own decoder skips whatever it does not know. */
export function fromBase64(text: unknown): Buffer | undefined {
  if (typeof text !== 'string') return undefined;
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

/** What the user's state machine returned. */
export function parseOutput(output: Buffer): unknown {
  return output.length > 0 ? JSON.parse(output.toString()) : undefined;
}
