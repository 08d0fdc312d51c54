// The logical machine's changes gather in memory and reach the disk together, at a checkpoint, whose cost
// follows what changed. A restart loads the last checkpoint and executes the logged blocks after it. Servers
// need not agree on when to take a checkpoint: a state transfer makes its own. Nothing here is replicated.

import { checkStoredFormat, FIRST_RULES } from '../../base/rules.js';
import { plain } from '../../codec/plain.js';
import { decode, encode } from '../../codec/schema.js';
import type { Frontier } from '../../prime/state.js';
import { Overlay } from '../../store/overlay.js';
import { afterPrefix, numberKey, type Store } from '../../store/store.js';
import type { Retention } from '../../transfer/retention.js';
import type { MachineState } from '../machine/logical-machine.js';

const MAX_CHANGED_KEYS = 2048;
const MAX_CHANGED_BYTES = 8 * 1024 * 1024;
const MAX_REPLAYED_BYTES = 8 * 1024 * 1024;
/** The record is stored in pieces, so that each fits a chunk of a state transfer. */
const PIECE_BYTES = 256 * 1024;
const RECORD_PREFIX = 'M';

export interface Checkpoint {
  version: number;
  frontier: Frontier;
  machine: MachineState;
}
const checkpointCodec = plain<Checkpoint>();

export class Checkpoints {
  /** The logical machine's store. */
  readonly working: Overlay;
  /** The slot of the last checkpoint. */
  slot = 0;
  private bytes = 0;
  private pieces = 0;

  constructor(
    private readonly durable: Store,
    private readonly retention: Retention,
  ) {
    this.working = new Overlay(durable);
  }

  /** Reads the last checkpoint, and forgets any changes since. */
  load(): Checkpoint | undefined {
    this.working.take();
    const pieces = [...this.durable.range(RECORD_PREFIX, afterPrefix(RECORD_PREFIX))].map(
      ([, piece]) => piece,
    );
    this.pieces = pieces.length;
    if (pieces.length === 0) return undefined;
    const checkpoint = decode(checkpointCodec, Buffer.concat(pieces));
    checkStoredFormat('The checkpoint', checkpoint.version);
    this.slot = checkpoint.frontier.slot;
    this.bytes = checkpoint.frontier.bytes;
    return checkpoint;
  }

  isDue({ slot, bytes }: Frontier): boolean {
    const { size, writtenBytes } = this.working;
    const isLogLong =
      slot >= this.slot + this.retention.checkpointBlocks || bytes >= this.bytes + MAX_REPLAYED_BYTES;
    return isLogLong || size >= MAX_CHANGED_KEYS || writtenBytes >= MAX_CHANGED_BYTES;
  }

  save(frontier: Frontier, machine: MachineState): void {
    const record = encode(checkpointCodec, { version: machine.rules ?? FIRST_RULES, frontier, machine });
    const pieces = Math.ceil(record.length / PIECE_BYTES);
    for (let index = 0; index < Math.max(pieces, this.pieces); index++) {
      const key = RECORD_PREFIX + numberKey(index);
      if (index < pieces)
        this.working.put(key, record.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES));
      else this.working.delete(key);
    }
    this.working.moveInto(this.durable);
    this.pieces = pieces;
    this.slot = frontier.slot;
    this.bytes = frontier.bytes;
  }
}
