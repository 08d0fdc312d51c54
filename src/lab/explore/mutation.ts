// A faulty server that knows no schema: it changes one field of a message, whatever the field is, and signs
// the result again. Sometimes the forgery goes first and the true message follows it.
import { encode } from '../../codec/schema.js';
import { type Statement, statement } from '../../prime/messages.js';
import type { Packet, Server } from '../attack/index.js';
import type { Script } from '../attack/script.js';

type Fields = Record<string, unknown>;

const RATES = [0.005, 0.03, 0.2];

class Mutator {
  /** The value last seen in each field. */
  private readonly earlier = new Map<string, unknown>();

  constructor(private readonly server: Server) {}

  pick<T>(options: T[]): T {
    return options[Math.floor(this.server.random() * options.length)] as T;
  }

  /** A copy that differs in one place. */
  mutate(value: unknown, path: string): unknown {
    const earlier = this.earlier.get(path);
    this.earlier.set(path, value);
    if (earlier !== undefined && this.server.random() < 0.15) return earlier;
    if (typeof value === 'boolean') return !value;
    if (typeof value === 'number') {
      return this.pick([
        value + 1,
        value + 1,
        Math.max(0, value - 1),
        0,
        value + 1000,
        Number.MAX_SAFE_INTEGER,
      ]);
    }
    if (typeof value === 'string') return this.flip(Buffer.from(value, 'latin1')).toString('latin1');
    if (Buffer.isBuffer(value)) return this.pick([this.flip(value), this.flip(value), value.subarray(1)]);
    if (Array.isArray(value)) return this.mutateList(value, path);
    return value === undefined ? earlier : this.mutateFields(value as Fields, path);
  }

  private flip(bytes: Buffer): Buffer {
    const copy = Buffer.from(bytes);
    const index = Math.floor(this.server.random() * copy.length);
    copy[index] = (copy[index] ?? 0) ^ this.pick([1, 2, 128]);
    return copy;
  }

  /** Among certificates, these make ones with too few signers and with a repeated one. */
  private mutateList(items: unknown[], path: string): unknown[] {
    if (items.length === 0) return items;
    const index = this.pick([...items.keys()]);
    const changeOne = (): unknown[] => items.with(index, this.mutate(items[index], `${path}[]`));
    return this.pick([
      changeOne,
      changeOne,
      changeOne,
      () => items.toSpliced(index, 1),
      () => items.with(index, this.pick(items)),
      () => [...items, items[index]],
      () => [],
    ])();
  }

  private mutateFields(fields: Fields, path: string): Fields {
    const names = Object.keys(fields).filter((name) => name !== 'type');
    if (names.length === 0) return fields;
    const name = this.pick(names);
    const changed = { ...fields, [name]: this.mutate(fields[name], `${path}/${fields.type}.${name}`) };
    if (name === 'proof' || fields.signer !== this.server.seat) return changed;
    // A statement stands either alone or, within a matrix, in a field of its own.
    const body = (changed.statement ?? (changed.type && changed)) as Statement | undefined;
    return body ? { ...changed, proof: this.server.keys.sign(encode(statement, body)) } : changed;
  }
}

export const mutation: Script = {
  name: 'mutation',
  fileName: 'mutation.js',
  code: '',
  attack: {
    target: '@f',
    start(server) {
      const mutator = new Mutator(server);
      const rate = mutator.pick(RATES);
      const counts = new Map<string, number>();
      function corrupt<M extends { type: string }>(packet: Packet<M>, inject: (message: M) => void): void {
        // Pings and the like would otherwise take nearly all the mutations.
        const { type } = packet.message;
        const seen = (counts.get(type) ?? 0) + 1;
        counts.set(type, seen);
        if (server.random() >= Math.max(rate, 0.3 / seen)) return;
        try {
          const forged = mutator.mutate(packet.message, type) as M;
          if (server.random() < 0.5) packet.replace(forged);
          else inject(forged);
        } catch {
          // The wire cannot carry this change, so no peer could ever see it.
        }
      }
      server.onSend((packet) => corrupt(packet, (forged) => server.send(packet.peer, forged)));
      server.onReply((packet) => corrupt(packet, (forged) => server.reply(packet.peer, forged)));
    },
  },
};
