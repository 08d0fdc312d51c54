// Just enough HTTP/2 and protobuf to call etcd's Put. Node's own HTTP/2 client costs several times the
// CPU of Redoubt's client for each call, and on two shared cores that would count against etcd.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { Writer as ByteWriter } from '#redoubt/codec/bytes.js';
import type { Writer } from './load.js';

const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, windowUpdate: 8 };
const FLAG = { endStream: 1, ack: 1, endHeaders: 4 };
const FRAME_HEADER_BYTES = 9;
const FIRST_WINDOW_BYTES = 65_535;
/** Enough for every reply of a run, so that we never have to grant more. */
const RECEIVE_WINDOW_BYTES = 2 ** 30;
const HEADERS = {
  ':method': 'POST',
  ':scheme': 'http',
  ':path': '/etcdserverpb.KV/Put',
  ':authority': 'etcd',
  'content-type': 'application/grpc',
  te: 'trailers',
};
/** HPACK: the first request adds each header to the table, and later ones name it by its place there. */
const FIRST_TABLE_INDEX = 62;
const text = (value: string): number[] => [value.length, ...Buffer.from(value)];
const LITERAL_HEADERS = Buffer.from(
  Object.entries(HEADERS).flatMap(([name, value]) => [0x40, ...text(name), ...text(value)]),
);
const INDEXED_HEADERS = Buffer.from(
  Object.keys(HEADERS).map((_, index, all) => 0x80 + FIRST_TABLE_INDEX + all.length - 1 - index),
);

function frame(type: number, flags: number, stream: number, payload: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  bytes.writeUIntBE(payload.length, 0, 3);
  bytes[3] = type;
  bytes[4] = flags;
  bytes.writeUInt32BE(stream, 5);
  bytes.set(payload, FRAME_HEADER_BYTES);
  return bytes;
}

function putRequest(key: string, value: Buffer): Buffer {
  const writer = new ByteWriter();
  writer.latin1('\0\0\0\0\0\x0a');
  writer.uint(key.length);
  writer.latin1(`${key}\x12`);
  writer.uint(value.length);
  writer.raw(value);
  const message = writer.finish();
  message.writeUInt32BE(message.length - 5, 1);
  return message;
}

interface Call {
  resolve(value: undefined): void;
  reject(error: Error): void;
  hasReply: boolean;
}

export class EtcdClient implements Writer {
  private readonly calls = new Map<number, Call>();
  private readonly unsent: { stream: number; request: Buffer }[] = [];
  private nextStream = 1;
  private sendWindow = FIRST_WINDOW_BYTES;
  private unread: Buffer = Buffer.alloc(0);

  private constructor(private readonly socket: Socket) {
    const increment = Buffer.alloc(4);
    increment.writeUInt32BE(RECEIVE_WINDOW_BYTES);
    socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    socket.write(frame(FRAME.settings, 0, 0, Buffer.alloc(0)));
    socket.write(frame(FRAME.windowUpdate, 0, 0, increment));
    socket.on('data', (bytes: Buffer) => this.read(bytes));
    socket.on('error', () => {});
    socket.on('close', () => {
      for (const call of this.calls.values()) call.reject(new Error('etcd closed the connection'));
    });
  }

  static async connect(port: number): Promise<EtcdClient> {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true });
    await once(socket, 'connect');
    return new EtcdClient(socket);
  }

  put(key: string, value: Buffer): Promise<undefined> {
    if (this.socket.destroyed) return Promise.reject(new Error('etcd closed the connection'));
    const stream = this.nextStream;
    this.nextStream += 2;
    if (this.unsent.push({ stream, request: putRequest(key, value) }) === 1)
      process.nextTick(() => this.send());
    return new Promise((resolve, reject) => this.calls.set(stream, { resolve, reject, hasReply: false }));
  }

  async close(): Promise<void> {
    this.socket.destroy();
  }

  private send(): void {
    const frames: Buffer[] = [];
    for (const { stream, request } of this.unsent) {
      if (request.length > this.sendWindow) break;
      this.sendWindow -= request.length;
      frames.push(
        frame(FRAME.headers, FLAG.endHeaders, stream, stream === 1 ? LITERAL_HEADERS : INDEXED_HEADERS),
      );
      frames.push(frame(FRAME.data, FLAG.endStream, stream, request));
    }
    this.unsent.splice(0, frames.length / 2);
    if (frames.length > 0) this.socket.write(Buffer.concat(frames));
  }

  private read(bytes: Buffer): void {
    const input = this.unread.length > 0 ? Buffer.concat([this.unread, bytes]) : bytes;
    let offset = 0;
    while (offset + FRAME_HEADER_BYTES <= input.length) {
      const end = offset + FRAME_HEADER_BYTES + input.readUIntBE(offset, 3);
      if (end > input.length) break;
      const payload = input.subarray(offset + FRAME_HEADER_BYTES, end);
      this.onFrame(
        input.readUInt8(offset + 3),
        input.readUInt8(offset + 4),
        input.readUInt32BE(offset + 5),
        payload,
      );
      offset = end;
    }
    this.unread = input.subarray(offset);
  }

  private onFrame(type: number, flags: number, stream: number, payload: Buffer): void {
    const call = this.calls.get(stream);
    if (call) {
      // A call that fails ends with headers alone.
      if (type === FRAME.data) call.hasReply = true;
      if (type !== FRAME.reset && !(flags & FLAG.endStream)) return;
      this.calls.delete(stream);
      if (call.hasReply) call.resolve(undefined);
      else call.reject(new Error('etcd refused a put'));
    } else if ((type === FRAME.settings || type === FRAME.ping) && !(flags & FLAG.ack)) {
      this.socket.write(frame(type, FLAG.ack, 0, type === FRAME.ping ? payload : Buffer.alloc(0)));
    } else if (type === FRAME.windowUpdate && stream === 0) {
      this.sendWindow += payload.readUInt32BE();
      this.send();
    }
  }
}
