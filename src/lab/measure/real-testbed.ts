// A running cluster as a testbed, reached through the public client and the operator's channel.
import { setTimeout as sleep } from 'node:timers/promises';
import { at } from '../../base/at.js';
import { type Client, connect } from '../../client/index.js';
import { requireAnswer } from '../../server/cluster-status.js';
import { ControlClient } from '../../server/control-client.js';
import type { Topology } from '../../topology/topology.js';
import type { AttackReport } from '../attack/compromised.js';
import { askLabs, startAttack } from '../attack/operator.js';
import type { Script } from '../attack/script.js';
import type { Action, Answer, Caller } from '../history.js';
import type { Timeline } from '../load.js';
import type { SeenNotice, Survey, Testbed } from './testbed.js';

const MAX_NOTICES = 100_000;

async function perform(client: Client, action: Action): Promise<Answer> {
  switch (action.type) {
    case 'put':
      return client.put(action.key, action.value);
    case 'delete':
      return client.delete(action.key);
    case 'add':
      return { value: String(await client.add(action.key, action.amount)) };
    case 'get': {
      const entry = await client.get(action.key);
      return { value: entry?.value.toString(), revision: entry?.revision };
    }
  }
}

export class RealTestbed implements Testbed {
  readonly topology: Topology;
  readonly costModel = undefined;
  readonly timeline: Timeline = {
    get now() {
      return performance.now();
    },
    after: (delayMs, action) => setTimeout(action, delayMs),
  };
  private readonly control: ControlClient;
  private readonly clients: Client[] = [];
  private readonly notices: SeenNotice[] = [];
  private readonly attacked = new Set<number>();
  private readonly inFlight = new Set<Promise<void>>();
  /** Keys that may have been written, and have not been deleted since. */
  private readonly written = new Set<string>();

  constructor(
    private readonly keysDir: string,
    private readonly signal?: AbortSignal,
  ) {
    this.control = new ControlClient(keysDir);
    this.topology = this.control.cluster.topology;
  }

  async elapse(durationMs: number): Promise<void> {
    await sleep(durationMs, undefined, { signal: this.signal });
  }

  async connect(sites: number[], timeoutMs: number): Promise<Caller[]> {
    const callers: Caller[] = [];
    for (const site of sites) {
      this.signal?.throwIfAborted();
      const client = await connect({
        keys: this.keysDir,
        site: at(this.topology.sites, site).name,
        timeoutMs,
      });
      this.clients.push(client);
      callers.push((action, done) => this.call(client, action, done));
    }
    return callers;
  }

  private call(client: Client, action: Action, done: Parameters<Caller>[1]): void {
    if (action.type === 'put' || action.type === 'add') this.written.add(action.key);
    const succeeded = (answer: Answer): void => {
      if (action.type === 'delete') this.written.delete(action.key);
      done(answer);
    };
    const call: Promise<void> = perform(client, action)
      .then(succeeded, done)
      .finally(() => this.inFlight.delete(call));
    this.inFlight.add(call);
  }

  /** For after the workload has stopped, however it did. Returns the keys that it could not remove. */
  async removeKeys(): Promise<string[]> {
    // A write that is still on its way could land after its key's removal.
    await Promise.allSettled(this.inFlight);
    for (const key of this.written) this.call(at(this.clients, 0), { type: 'delete', key }, () => {});
    await Promise.allSettled(this.inFlight);
    return [...this.written];
  }

  async requireRunning(): Promise<void> {
    requireAnswer(await this.control.survey());
  }

  async survey(): Promise<Survey> {
    const askedAt = performance.now();
    const sightings = await this.control.survey();
    for (const { server, report } of sightings) {
      const site = at(this.topology.sites, server.site).name;
      for (const { notice, ageMs } of report?.notices ?? []) {
        if (this.notices.length < MAX_NOTICES)
          this.notices.push({ ...notice, at: askedAt - ageMs, server: server.id, site });
      }
    }
    return { statuses: sightings.map(({ report }) => report), notices: this.notices };
  }

  /** Fails now, rather than after a baseline, if an attack would be refused. */
  async requireLab(): Promise<void> {
    const { problems } = await askLabs(
      this.control,
      this.topology.servers.map(({ index }) => index),
      { type: 'report' },
    );
    if (problems.length === this.topology.servers.length)
      throw new Error(`No server will run an attack. ${problems[0]}`);
  }

  async startAttack(script: Script, servers: number[]): Promise<void> {
    for (const server of servers) this.attacked.add(server);
    await startAttack(this.control, script, servers);
  }

  async stopAttacks(): Promise<AttackReport[]> {
    const { reports, problems } = await askLabs(this.control, [...this.attacked], { type: 'stop' });
    this.attacked.clear();
    const unstopped = problems.map((error) => ({
      server: 'a server that did not answer',
      name: '',
      acted: 0,
      error,
    }));
    return [...reports, ...unstopped];
  }

  async close(): Promise<void> {
    await Promise.all(this.clients.map((client) => client.close()));
    this.control.close();
  }
}
