// A frame is a list of messages, each behind its length. Reading is lazy, so a frame of a million
// tiny messages costs nothing until its sender's turn comes.
import { MAX_FRAME_BYTES } from './channel.js';

const LENGTH_BYTES = 3;

export const MAX_FRAMED_MESSAGE_BYTES = MAX_FRAME_BYTES - LENGTH_BYTES;

function join(messages: readonly Buffer[], frameBytes: number): Buffer {
  const frame = Buffer.allocUnsafe(frameBytes);
  let offset = 0;
  for (const message of messages) {
    offset = frame.writeUIntBE(message.length, offset, LENGTH_BYTES);
    frame.set(message, offset);
    offset += message.length;
  }
  return frame;
}

/** The messages, in order, in as few frames as hold them. */
export function packFrames(messages: readonly Buffer[]): Buffer[] {
  const frames: Buffer[] = [];
  let batch: Buffer[] = [];
  let batchBytes = 0;
  for (const message of messages) {
    if (message.length > MAX_FRAMED_MESSAGE_BYTES) {
      throw new RangeError(`A message has at most ${MAX_FRAMED_MESSAGE_BYTES} bytes, not ${message.length}`);
    }
    if (batchBytes + message.length > MAX_FRAMED_MESSAGE_BYTES) {
      frames.push(join(batch, batchBytes));
      batch = [];
      batchBytes = 0;
    }
    batch.push(message);
    batchBytes += LENGTH_BYTES + message.length;
  }
  if (batch.length > 0) frames.push(join(batch, batchBytes));
  return frames;
}

export class FrameReader {
  private offset = 0;

  constructor(readonly frame: Buffer) {}

  get done(): boolean {
    return this.offset >= this.frame.length;
  }

  /** The next message. Undefined if the rest of the frame is malformed, which ends it. */
  next(): Buffer | undefined {
    const { frame, offset } = this;
    const start = offset + LENGTH_BYTES;
    this.offset = start > frame.length ? start : start + frame.readUIntBE(offset, LENGTH_BYTES);
    return this.offset > frame.length ? undefined : frame.subarray(start, this.offset);
  }
}

/** Undefined if the frame is malformed, or holds more than `maxMessages`. */
export function unpackFrame(frame: Buffer, maxMessages: number): Buffer[] | undefined {
  const messages: Buffer[] = [];
  for (const reader = new FrameReader(frame); !reader.done; ) {
    const message = reader.next();
    if (!message || messages.push(message) > maxMessages) return undefined;
  }
  return messages;
}
