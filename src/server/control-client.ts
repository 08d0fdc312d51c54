// Asks a cluster's servers how they are, and carries the operator's requests to them. Every call ends
// within its time, and a server that is down or lying spoils only its own entry.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { at } from '../base/at.js';
import type { Transport } from '../net/channel.js';
import { Dialer } from '../net/dialer.js';
import { openTransport } from '../net/tls-transport.js';
import { type Cluster, readClientSecrets, readCluster, readOperatorSecrets } from '../topology/key-folder.js';
import { secretsFileName } from '../topology/key-format.js';
import type { Party } from '../topology/party.js';
import type { Server } from '../topology/topology.js';
import type { ControlRequest, ServerReport } from './control-server.js';
import { ATTACK_CHANGES, type AttackEvent, MAX_ATTACK_EVENTS } from './lab-hook.js';
import { parseReport } from './report-schema.js';

const SURVEY_TIMEOUT_MS = 3000;
const OPERATE_TIMEOUT_MS = 20_000;
const MAX_ANSWER_BYTES = 512 * 1024;
const MAX_ERROR_CHARACTERS = 2000;
const MAX_NAME_CHARACTERS = 256;

const attackEvent = z.object({
  sequence: z.int().nonnegative(),
  ageMs: z.number().nonnegative(),
  name: z.string().max(MAX_NAME_CHARACTERS),
  change: z.enum(ATTACK_CHANGES),
});
const labHistory = z.object({ attackEvents: z.array(attackEvent).max(MAX_ATTACK_EVENTS) });

/** What one server said, or why it said nothing. Its text is untrusted. */
export type Sighting =
  /** `heardAt` is the date that its ages count back from. */
  | {
      server: Server;
      report: ServerReport;
      heardAt: number;
      attackEvents: AttackEvent[];
      problem?: undefined;
    }
  | { server: Server; report?: undefined; problem: string };

interface Pending {
  request: Buffer;
  settle(outcome: { result: unknown } | Error): void;
}

/** Requests to one server. The connection is kept while it works, and opened afresh by the next request. */
class Line {
  private dialer: Dialer | undefined;
  private readonly pending = new Map<unknown, Pending>();
  private nextId = 1;

  constructor(
    private readonly transport: Transport,
    private readonly server: Server,
  ) {}

  ask(request: ControlRequest, timeoutMs: number): Promise<unknown> {
    const id = this.nextId++;
    const encoded = Buffer.from(JSON.stringify({ id, ...request }));
    return new Promise((resolve, reject) => {
      if (encoded.length > MAX_ANSWER_BYTES * 4)
        throw new Error('A request to a server may have 2 MiB at most');
      const settle: Pending['settle'] = (outcome) => {
        clearTimeout(deadline);
        this.pending.delete(id);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome.result);
      };
      const deadline = setTimeout(
        () => settle(new Error(`${this.server.id} did not answer in time`)),
        timeoutMs,
      );
      this.pending.set(id, { request: encoded, settle });
      this.dialer ??= new Dialer(this.transport, this.server.index, 'control', {
        opened: () => this.dialer?.send([...this.pending.values()].map((waiting) => waiting.request)),
        messages: (messages) => {
          for (const message of messages) this.receive(message);
        },
        closed: (reason) => this.close(reason),
      });
      this.dialer.send([encoded]);
    });
  }

  close(reason: string): void {
    this.dialer?.close();
    this.dialer = undefined;
    for (const { settle } of this.pending.values()) settle(new Error(reason));
  }

  private receive(message: Buffer): void {
    if (this.pending.size === 0) return;
    try {
      if (message.length > MAX_ANSWER_BYTES) throw new RangeError('too large');
      const { id, result, error } = JSON.parse(message.toString());
      const refusal =
        typeof error === 'string' && `${this.server.id}: ${error.slice(0, MAX_ERROR_CHARACTERS)}`;
      this.pending.get(id)?.settle(refusal ? new Error(refusal) : { result });
    } catch {
      this.close(`${this.server.id} sent a malformed answer`);
    }
  }
}

/** The operator's key if the folder holds it, and otherwise any client's. */
function credentialsIn(keysDir: string, cluster: Cluster): { cert: string; key: string } {
  const { topology } = cluster;
  const holds = (party: Party): boolean => existsSync(join(keysDir, secretsFileName(party, topology)));
  const client = topology.clients.find((_, index) => holds({ role: 'client', index }));
  if (client && !holds({ role: 'operator' })) return readClientSecrets(keysDir, cluster, client.name).tls;
  return readOperatorSecrets(keysDir, cluster).tls;
}

export class ControlClient {
  readonly cluster: Cluster;
  private readonly transport: Transport;
  private readonly lines: Line[];
  /** The last notice and the last attack event seen from each server. */
  private readonly seen: { run: string; after: number; lastAttackEvent: number }[];

  constructor(keysDir: string) {
    this.cluster = readCluster(keysDir);
    this.transport = openTransport(keysDir, this.cluster, credentialsIn(keysDir, this.cluster));
    this.lines = this.cluster.topology.servers.map((server) => new Line(this.transport, server));
    this.seen = this.lines.map(() => ({ run: '', after: 0, lastAttackEvent: 0 }));
  }

  /** One sighting of every server, in order. A report holds only the notices and events that no earlier one held. */
  survey(timeoutMs = SURVEY_TIMEOUT_MS): Promise<Sighting[]> {
    return Promise.all(this.cluster.topology.servers.map((server) => this.sight(server, timeoutMs)));
  }

  /** Sends a request to one server's lab. Rejects with the server's reason if it refuses. */
  operate(server: number, body: unknown, timeoutMs = OPERATE_TIMEOUT_MS): Promise<unknown> {
    return at(this.lines, server).ask({ type: 'lab', body }, timeoutMs);
  }

  close(): void {
    for (const line of this.lines) line.close('The control client was closed');
    this.transport.close();
  }

  private async sight(server: Server, timeoutMs: number): Promise<Sighting> {
    const seen = at(this.seen, server.index);
    try {
      const request: ControlRequest = { type: 'status', run: seen.run, after: seen.after };
      const answer = await at(this.lines, server.index).ask(request, timeoutMs);
      const report = parseReport(answer);
      if (!report || report.leaderSite >= this.cluster.topology.sites.length) {
        return { server, problem: `${server.id} sent a malformed report` };
      }
      if (report.run !== seen.run) Object.assign(seen, { run: report.run, after: 0, lastAttackEvent: 0 });
      report.notices = report.notices.filter(({ sequence }) => sequence > seen.after);
      seen.after = report.notices.at(-1)?.sequence ?? seen.after;
      const history = report.lab ? labHistory.safeParse(answer).data?.attackEvents : undefined;
      const attackEvents = history?.filter(({ sequence }) => sequence > seen.lastAttackEvent) ?? [];
      seen.lastAttackEvent = attackEvents.at(-1)?.sequence ?? seen.lastAttackEvent;
      return { server, report, heardAt: Date.now(), attackEvents };
    } catch (error) {
      return { server, problem: (error as Error).message };
    }
  }
}
