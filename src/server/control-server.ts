// A server's end of the control lane: JSON requests beside the client protocol. Any client's key may
// ask for status. Only the operator's may reach the lab, and only on a server that has one.
import { randomBytes } from 'node:crypto';
import { type CallerLimits, Callers } from '../net/callers.js';
import type { Channel } from '../net/channel.js';
import { MAX_FRAMED_MESSAGE_BYTES } from '../net/frame.js';
import { Inbox } from '../net/inbox.js';
import { describeParty, type Party } from '../topology/party.js';
import type { Topology } from '../topology/topology.js';
import type { Host, HostStatus } from './host.js';
import type { AttackEvent, Lab } from './lab-hook.js';
import type { Log } from './log.js';
import type { NumberedNotice } from './notices.js';

/** Parsing takes time, and only the operator has anything long to say. */
const MAX_CLIENT_REQUEST_BYTES = 1024;
const MAX_PENDING_LAB_REQUESTS = 16;
/** The pause between rounds of answering, which keeps a flood of requests from slowing the protocol. */
const REST_MS = 20;
const LIMITS: CallerLimits = {
  perKey: 64,
  total: 256,
  unreadBytes: 1024 * 1024,
  totalUnreadBytes: 8 * 1024 * 1024,
};

export type ControlRequest =
  /** Asks too for the notices after this one of this run; for all of them if the run has ended. */
  { type: 'status'; run: string; after: number } | { type: 'lab'; body: unknown };

export interface ServerReport extends HostStatus {
  /** Changes when the server restarts, and with it every count. */
  run: string;
  lab: boolean;
  attack: string | undefined;
  notices: NumberedNotice[];
  /** By type, the routine ones included, which `notices` leaves out. */
  noticeCounts: Record<string, number>;
  /** Requests that arrived here and were answered, the sum of their latencies, and those refused as BUSY. */
  requests: { answered: number; latencyMs: number; busy: number };
}

function parse(bytes: Buffer): Record<string, unknown> | undefined {
  try {
    const request = JSON.parse(bytes.toString());
    return Number.isSafeInteger(request.id) ? request : undefined;
  } catch {
    return undefined;
  }
}

export class ControlServer {
  /** Apart from the host's, so that status is answered even while the host feeds nothing. */
  private readonly inbox = new Inbox(() => this.wake());
  private readonly callers: Callers;
  private readonly run = randomBytes(8).toString('hex');
  private timer: NodeJS.Timeout | undefined;
  private pendingLabRequests = 0;

  constructor(
    topology: Topology,
    private readonly host: Host,
    private readonly lab: Lab | undefined,
    private readonly log: Log,
  ) {
    this.callers = new Callers(this.inbox, topology.clients.length + 1, LIMITS, {
      opened: () => {},
      closed: () => {},
      message: (connection, bytes, party) => this.receive(connection, bytes, party),
      limited: (party, reason) => {
        const who = describeParty(party, topology);
        log.limited(`limited ${who}`, 'warn', `Closed a control connection of ${who}: ${reason}`);
      },
    });
  }

  accept(channel: Channel): void {
    this.callers.accept(channel);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.callers.closeAll();
  }

  private wake(delayMs = 0): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      if (this.inbox.isEmpty) return;
      this.inbox.serve();
      this.callers.flush();
      this.wake(REST_MS);
    }, delayMs);
  }

  private receive(connection: number, bytes: Buffer, party: Party): boolean {
    const isOperator = party.role === 'operator';
    const request = isOperator || bytes.length <= MAX_CLIENT_REQUEST_BYTES ? parse(bytes) : undefined;
    if (!request) return false;
    const reply = (outcome: { result: unknown } | { error: string }): void => {
      const encoded = Buffer.from(JSON.stringify({ id: request.id, ...outcome }));
      if (encoded.length > MAX_FRAMED_MESSAGE_BYTES) reply({ error: 'its answer is too large to send' });
      else this.callers.queue(connection, encoded);
    };

    if (request.type === 'status') {
      const { run, after } = request;
      reply({ result: this.report(run === this.run && typeof after === 'number' ? after : 0) });
    } else if (request.type !== 'lab') {
      reply({ error: 'it does not know this request; it may be an older release' });
    } else if (!isOperator) {
      reply({ error: "only the operator's key may start or stop an attack" });
    } else if (!this.lab) {
      this.log.limited('lab', 'warn', 'Refused an attack: this server was not started with --lab');
      reply({ error: 'it was not started with --lab, so it runs no attacks' });
    } else if (this.pendingLabRequests >= MAX_PENDING_LAB_REQUESTS) {
      reply({ error: 'it is still busy with earlier requests' });
    } else {
      void this.askLab(this.lab, request.body, reply);
    }
    return true;
  }

  private async askLab(
    lab: Lab,
    body: unknown,
    reply: (outcome: { result: unknown } | { error: string }) => void,
  ): Promise<void> {
    this.pendingLabRequests++;
    try {
      reply({ result: await lab.request(body) });
    } catch (error) {
      reply({ error: error instanceof Error ? error.message : String(error) });
    }
    this.pendingLabRequests--;
    this.callers.flush();
    this.host.wake();
  }

  private report(after: number): ServerReport & { attackEvents: AttackEvent[] | undefined } {
    const { host, lab } = this;
    return {
      ...host.status(),
      run: this.run,
      lab: lab !== undefined,
      attack: lab?.attack(),
      attackEvents: lab?.events?.(),
      notices: host.notices.after(after, performance.now()),
      noticeCounts: host.notices.counts,
      requests: host.stopwatch.totals,
    };
  }
}
