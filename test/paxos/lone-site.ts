// One real site under Paxos. The test speaks for all the others, and reads what the site says back.
import { encode } from '../../src/codec/schema.js';
import { batch, value } from '../../src/paxos/messages.js';
import { Group } from './group.js';

export const WINDOW = 4;

export function batchOf(site: number, entry: string | Buffer, rejoin?: string): Buffer {
  return encode(batch, { site, entries: [Buffer.from(entry)], rejoin });
}

export function valueWith(entry: string | Buffer, time = 0): Buffer {
  return encode(value, { time, batches: [batchOf(0, entry)] });
}

export function status(fields = {}) {
  return { type: 'status', logStart: 0, asks: false, doubts: false, suspects: false, ...fields };
}

export class LoneSite {
  readonly group: Group;
  readonly site;

  constructor(
    readonly me: number,
    size = 3,
  ) {
    this.group = new Group(size, WINDOW);
    this.group.lose(() => true);
    for (const site of this.group.sites) site.isDown = site.index !== me;
    this.site = this.group.site(me);
    this.wait(0);
  }

  /** Each of these returns what the site sent in answer. */
  hear(from: number, body, { view = this.site.state.view, executed = 0 } = {}) {
    this.site.paxos.receive(from, { view, executed, body }, this.group.now);
    return this.wait(0);
  }

  submit(entry: string | Buffer) {
    this.site.paxos.submit(Buffer.from(entry));
    return this.wait(0);
  }

  wait(ms: number) {
    const end = this.group.now + ms;
    do {
      this.group.now = Math.min(end, this.group.now + 50);
      this.site.paxos.flush(this.group.now);
    } while (this.group.now < end);
    return this.group.sent.splice(0).map(({ to, message }) => ({ to, view: message.view, ...message.body }));
  }

  /** Executes more slots, on another site's word that they were chosen. */
  learn(count: number, entry: string | Buffer = 'entry'): void {
    for (let left = count; left > 0; left--) {
      const slot = this.site.state.frontier.slot + 1;
      const from = this.me === 0 ? 1 : 0;
      this.hear(from, { type: 'chosen', slot, value: valueWith(entry), isLast: false }, { executed: slot });
    }
  }
}

export function only(type: string, sent, to?: number) {
  return sent.filter((each) => each.type === type && (to === undefined || each.to === to));
}

/** The first view's leader, with its prepare phase over. */
export function leaderOf(size = 3): LoneSite {
  const leader = new LoneSite(0, size);
  for (let site = 1; site < size; site++) leader.hear(site, { type: 'promise', accepted: [] });
  return leader;
}
