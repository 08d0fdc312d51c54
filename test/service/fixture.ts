// A service over a store in memory, keys that are quick to sign with, and calls in short form.
import { hash } from 'node:crypto';
import { LATEST_RULES } from '../../src/base/rules.js';
import { decode, encode } from '../../src/codec/schema.js';
import { answer } from '../../src/service/client-protocol.js';
import { request } from '../../src/service/request.js';
import { Service } from '../../src/service/service.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { END, MAX_STORE_KEY_BYTES, MAX_STORE_VALUE_BYTES } from '../../src/store/store.js';
import { parseTopology } from '../../src/topology/parse.js';

export const WRITER = 0;
export const READER = 1;

export function topologyOf(sites = 1, wideArea = 'paxos') {
  const clients = [
    { name: 'writer', access: 'read-write' },
    { name: 'reader', access: 'read-only' },
  ];
  const list = Array.from({ length: sites }, (_, index) => ({ name: `site${index}`, servers: 4 }));
  return parseTopology(JSON.stringify({ name: 'test', wideArea, sites: list, clients }), 'test.yaml');
}

const signature = (client, message) => hash('sha512', Buffer.concat([Buffer.of(client), message]), 'buffer');

export const keysOf = (client) => ({
  client,
  clusterId: 'c'.repeat(32),
  sign: (message) => signature(client, message),
  verifyClient: (signer, message, given) => signature(signer % 256, message).equals(given),
  verifyServer: () => false,
  verifySite: () => false,
});

export const call = (operation, options = undefined) => ({ operation, options });
export const put = (key, value, options = undefined) =>
  call({ type: 'put', key, value: Buffer.from(value) }, options);
export const get = (key) => call({ type: 'get', key });
export const remove = (key) => call({ type: 'delete', key });
export const add = (key, amount, options = undefined) =>
  call({ type: 'add', key, amount: String(amount) }, options);
export const list = (prefix, after = undefined, limit = 1000) => call({ type: 'list', prefix, after, limit });
export const txn = (fields) => call({ type: 'txn', expect: [], put: [], delete: [], ...fields });
export const invoke = (input) => call({ type: 'invoke', input: Buffer.from(JSON.stringify(input)) });
export const query = (input) => call({ type: 'query', input: Buffer.from(JSON.stringify(input)) });

export const answerOf = (outcome) => outcome?.reply && decode(answer, outcome.reply.answer);

export class Machine {
  disk = new MemoryDisk();
  store = new Overlay(this.disk);
  service;
  nonces = 0;
  timeMs = 0;

  constructor(
    readonly app = undefined,
    readonly topology = topologyOf(),
  ) {
    this.service = new Service(this.store, topology, app);
  }

  /** Runs a request in a block of its own. */
  execute(value) {
    return this.executeBlock([value])[0];
  }

  executeBlock(values) {
    this.service.beginBlock();
    return values.map((value) =>
      value.type === 'local'
        ? this.service.readLocal(encode(request, value), value.origin)
        : this.service.execute(encode(request, value), this.timeMs),
    );
  }

  upgraded() {
    this.service.adoptRules(LATEST_RULES);
    return this;
  }

  opening(client = WRITER) {
    return { type: 'open', client, nonce: `nonce ${this.nonces++}`, number: 0, seen: this.service.executed };
  }

  /** Opens a session. `batch` makes its next request, and `run` executes that and gives the results. */
  open(client = WRITER) {
    const opening = this.opening(client);
    const { session } = answerOf(this.execute(opening));
    let number = 0;
    const batch = (...calls) => ({ type: 'batch', client, session, number: ++number, floor: number, calls });
    const run = (...calls) => answerOf(this.execute(batch(...calls))).results;
    return { opening, session, batch, run };
  }

  /** Everything stored, as at a checkpoint. It fails on a key or value that could not be transferred. */
  contents() {
    this.service.flush();
    this.disk.commit(this.store.take());
    const entries = [...this.disk.range('', END)];
    for (const [key, value] of entries) {
      if (key.length > MAX_STORE_KEY_BYTES || value.length > MAX_STORE_VALUE_BYTES)
        throw new Error('too large');
    }
    return entries.map(([key, value]) => [key, value.toString('latin1')]);
  }

  restart() {
    this.contents();
    this.service = new Service(this.store, this.topology, this.app);
  }
}
