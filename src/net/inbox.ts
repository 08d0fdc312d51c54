// What has arrived and is not yet handled. Senders are served by the time that their messages have
// taken, least first, and one whose queue is full is no longer read. So a flooder starves only itself,
// holds bounded memory, and cannot make a turn long.
import { BULK_BUDGET_MS, TIMELY_BUDGET_MS } from '../base/tuning.js';
import type { Party } from '../topology/party.js';
import type { Channel } from './channel.js';
import { FrameReader } from './frame.js';

/** A message that seems to take longer probably met a pause of this process, which is not its sender's doing. */
const MAX_CHARGE_MS = 5;

/** Any channel may hold this much. To hold more it needs one of its sender's few permits. */
const FREE_BYTES = 32 * 1024;
const PERMITS_PER_SENDER = 8;
/** Even with a permit, a channel is not read while this much waits. */
export const MAX_QUEUED_BYTES = 512 * 1024;
/** What a queued frame costs beyond its bytes. */
const FRAME_OVERHEAD_BYTES = 256;

export interface Recipient {
  /** False if the message was malformed, which closes the channel. */
  message(message: Buffer): boolean;
  /** Whatever was still queued has been dropped. */
  closed(reason: string): void;
}

/** One identity on one lane, however many channels it has. */
class Sender {
  usedMs = 0;
  isMuted = false;
  readonly feeds = new Set<Feed>();
  /** Its channels that have frames queued. The first is next. */
  readonly ready = new Set<Feed>();
  readonly permitted = new Set<Feed>();
  readonly wanting = new Set<Feed>();

  constructor(readonly queue: FairQueue) {}
}

interface Feed {
  channel: Channel;
  sender: Sender;
  recipient: Recipient;
  frames: FrameReader[];
  queuedBytes: number;
  partialBytes: number;
  isPaused: boolean;
  isMalformed: boolean;
}

/** The senders of one class that have something queued. */
class FairQueue {
  readonly waiting = new Set<Sender>();
  private lastUsedMs = 0;

  /** Time spent idle earns no credit. */
  add(sender: Sender): void {
    sender.usedMs = Math.max(sender.usedMs, this.lastUsedMs);
    this.waiting.add(sender);
  }

  next(): Sender | undefined {
    let least: Sender | undefined;
    for (const sender of this.waiting) {
      if (!least || sender.usedMs < least.usedMs) least = sender;
    }
    this.lastUsedMs = least?.usedMs ?? this.lastUsedMs;
    return least;
  }
}

function senderName(lane: Channel['lane'], party: Party): string {
  return `${lane} ${Object.values(party).join(' ')}`;
}

export class Inbox {
  private readonly timely = new FairQueue();
  private readonly bulk = new FairQueue();
  /** Bounded by the parties in the topology. */
  private readonly senders = new Map<string, Sender>();
  queuedBytes = 0;

  /** `arrived` asks the owner to call `serve` soon. */
  constructor(
    private readonly arrived: () => void,
    private readonly clock: () => number = () => performance.now(),
  ) {}

  get isEmpty(): boolean {
    return this.timely.waiting.size === 0 && this.bulk.waiting.size === 0;
  }

  attach(channel: Channel, recipient: Recipient): void {
    const name = senderName(channel.lane, channel.remote);
    const sender = this.senders.get(name) ?? new Sender(channel.lane === 'timely' ? this.timely : this.bulk);
    this.senders.set(name, sender);
    const feed: Feed = {
      channel,
      sender,
      recipient,
      frames: [],
      queuedBytes: 0,
      partialBytes: 0,
      isPaused: false,
      isMalformed: false,
    };
    sender.feeds.add(feed);
    channel.listen({
      frame: (frame) => this.enqueue(feed, frame),
      partial: (bytes) => {
        feed.partialBytes = bytes;
        this.regulate(feed);
      },
      closed: (reason) => {
        sender.feeds.delete(feed);
        this.discard(feed);
        recipient.closed(feed.isMalformed ? 'it sent a malformed message' : reason);
      },
    });
  }

  /**
   * Stops, or starts again, reading from a peer. What it sends meanwhile backs up at its own end, and
   * goes with its connections when the time is up.
   */
  setMuted(party: Party, isMuted: boolean): void {
    for (const lane of ['timely', 'bulk'] as const) {
      const sender = this.senders.get(senderName(lane, party));
      if (!sender) continue;
      sender.isMuted = isMuted;
      for (const feed of sender.feeds) {
        if (isMuted) this.discard(feed);
        else feed.channel.close();
      }
    }
  }

  /** Hands over one turn's worth of messages, the timely ones first. */
  serve(): void {
    this.serveClass(this.timely, TIMELY_BUDGET_MS);
    this.serveClass(this.bulk, BULK_BUDGET_MS);
  }

  private serveClass(queue: FairQueue, budgetMs: number): void {
    let now = this.clock();
    const deadline = now + budgetMs;
    while (now < deadline) {
      const sender = queue.next();
      const feed = sender?.ready.values().next().value;
      if (!sender || !feed) return;
      this.serveOne(feed);
      const startedAt = now;
      now = this.clock();
      sender.usedMs += Math.min(now - startedAt, MAX_CHARGE_MS);
    }
  }

  private serveOne(feed: Feed): void {
    const { sender, frames } = feed;
    const reader = frames[0] as FrameReader;
    const message = reader.next();
    if (!message || !feed.recipient.message(message)) {
      feed.isMalformed = true;
      feed.channel.close();
      this.discard(feed);
      return;
    }
    if (reader.done) {
      frames.shift();
      this.count(feed, -(reader.frame.length + FRAME_OVERHEAD_BYTES));
    }
    if (frames.length === 0) this.retire(feed);
    else if (sender.ready.size > 1 && sender.ready.delete(feed)) sender.ready.add(feed);
  }

  private enqueue(feed: Feed, frame: Buffer): void {
    if (feed.isMalformed) return;
    feed.frames.push(new FrameReader(frame));
    feed.partialBytes = 0;
    this.count(feed, frame.length + FRAME_OVERHEAD_BYTES);
    feed.sender.ready.add(feed);
    feed.sender.queue.add(feed.sender);
    this.arrived();
  }

  private retire(feed: Feed): void {
    const { sender } = feed;
    sender.ready.delete(feed);
    if (sender.ready.size === 0) sender.queue.waiting.delete(sender);
  }

  private discard(feed: Feed): void {
    feed.frames = [];
    feed.partialBytes = 0;
    this.count(feed, -feed.queuedBytes);
    this.retire(feed);
  }

  private count(feed: Feed, bytes: number): void {
    feed.queuedBytes += bytes;
    this.queuedBytes += bytes;
    this.regulate(feed);
  }

  /** Pauses or resumes a channel to fit what it holds, and passes on a permit that it no longer needs. */
  private regulate(feed: Feed): void {
    const { permitted, wanting } = feed.sender;
    if (feed.queuedBytes + feed.partialBytes <= FREE_BYTES) {
      wanting.delete(feed);
      const heir = permitted.delete(feed) && wanting.values().next().value;
      if (heir) this.regulate(heir);
    } else if (permitted.size < PERMITS_PER_SENDER || permitted.has(feed)) {
      wanting.delete(feed);
      permitted.add(feed);
    } else {
      wanting.add(feed);
    }

    // While others want a permit, its holder stops at the end of a frame, and so soon gives it up.
    const mustYield = permitted.has(feed) && wanting.size > 0 && feed.frames.length > 0;
    const mustPause =
      feed.sender.isMuted || wanting.has(feed) || mustYield || feed.queuedBytes >= MAX_QUEUED_BYTES;
    if (mustPause === feed.isPaused) return;
    feed.isPaused = mustPause;
    if (mustPause) feed.channel.pause();
    else feed.channel.resume();
  }
}
