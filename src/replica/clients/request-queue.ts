// Requests that wait to be ordered. Keys take turns, and within a key so do connections, so a greedy client
// delays only itself. Half of each shared bound is kept for connections with nothing waiting. Nothing here is
// replicated.

import { SIGNATURE_BYTES } from '../../crypto/keyring.js';
import { SESSION_WINDOW } from '../../service/request.js';

interface Load {
  count: number;
  bytes: number;
}

const MIB = 1024 * 1024;
const CONNECTION_LIMIT: Load = { count: SESSION_WINDOW, bytes: 4 * MIB };
const KEY_LIMIT: Load = { count: 4096, bytes: 16 * MIB };
const TOTAL_LIMIT: Load = { count: 16_384, bytes: 48 * MIB };

interface Line extends Load {
  /** By signature, in order of arrival. */
  requests: Map<string, Buffer>;
}

interface KeyLines extends Load {
  lines: Map<number, Line>;
}

function signatureOf(signed: Buffer): string {
  return signed.toString('latin1', signed.length - SIGNATURE_BYTES);
}

function fits(load: Load | undefined, bytes: number, limit: Load, share: number): boolean {
  return !load || (load.count < limit.count * share && load.bytes + bytes <= limit.bytes * share);
}

function adjust(loads: Load[], count: number, bytes: number): void {
  for (const load of loads) {
    load.count += count;
    load.bytes += bytes;
  }
}

function first<K, V>(map: Map<K, V>): [K, V] {
  const entry = map.entries().next().value;
  if (!entry) throw new Error('An empty line was left in the queue of requests');
  return entry;
}

function sendToBack<V extends Load>(map: Map<number, V>, id: number, load: V): void {
  map.delete(id);
  if (load.count > 0) map.set(id, load);
}

export class FairQueue {
  private readonly keys = new Map<number, KeyLines>();
  private readonly total: Load = { count: 0, bytes: 0 };

  get size(): number {
    return this.total.count;
  }

  get clients(): Iterable<number> {
    return this.keys.keys();
  }

  holds(client: number, connection: number, signed: Buffer): boolean {
    return this.keys.get(client)?.lines.get(connection)?.requests.has(signatureOf(signed)) ?? false;
  }

  hasRoom(client: number, connection: number, bytes: number): boolean {
    const key = this.keys.get(client);
    const line = key?.lines.get(connection);
    return (
      fits(line, bytes, CONNECTION_LIMIT, 1) &&
      fits(key, bytes, KEY_LIMIT, line ? 0.5 : 1) &&
      fits(this.total, bytes, TOTAL_LIMIT, line ? 0.5 : 1)
    );
  }

  add(client: number, connection: number, signed: Buffer): void {
    const key = this.keys.get(client) ?? { count: 0, bytes: 0, lines: new Map() };
    const line: Line = key.lines.get(connection) ?? { count: 0, bytes: 0, requests: new Map() };
    this.keys.set(client, key);
    key.lines.set(connection, line);
    line.requests.set(signatureOf(signed), signed);
    adjust([line, key, this.total], 1, signed.length);
  }

  dropConnection(client: number, connection: number): void {
    const key = this.keys.get(client);
    const line = key?.lines.get(connection);
    if (!key || !line) return;
    adjust([key, this.total], -line.count, -line.bytes);
    key.lines.delete(connection);
    if (key.count === 0) this.keys.delete(client);
  }

  /** Moves requests to `taken` while it stays within the limits, or is empty. Returns the bytes left. */
  takeInto(taken: Buffer[], maxBytes: number, maxCount: number, mayGo: (client: number) => boolean): number {
    let room = maxBytes;
    // A key that is sent to the back comes round again in this same loop.
    for (const [client, key] of this.keys) {
      if (!mayGo(client)) continue;
      const [connection, line] = first(key.lines);
      const [signature, signed] = first(line.requests);
      if (taken.length > 0 && (signed.length > room || taken.length >= maxCount)) break;
      taken.push(signed);
      room -= signed.length;
      line.requests.delete(signature);
      adjust([line, key, this.total], -1, -signed.length);
      sendToBack(key.lines, connection, line);
      sendToBack(this.keys, client, key);
    }
    return room;
  }
}
