// A server's Prometheus metrics. All but the latency are read from the host when they are asked for, so
// they cost nothing in between. Every label's values are bounded by the topology.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { nodeName } from '../net/nodes.js';
import type { Level, Turnaround } from '../replica/contract.js';
import type { Topology } from '../topology/topology.js';
import type { Host, HostStatus } from './host.js';

const LATENCY_BUCKETS_SECONDS = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 5, 10];

type Labels = Record<string, string>;
type Samples = [Labels, number | undefined][];

export class Metrics {
  private readonly registry = new Registry();
  private readonly updates: ((status: HostStatus) => void)[] = [];

  constructor(
    private readonly topology: Topology,
    private readonly host: Host,
  ) {
    this.addProgress();
    this.addLeaders();
    this.addLinks();
    this.addResources();
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  render(): Promise<string> {
    const status = this.host.status();
    for (const update of this.updates) update(status);
    return this.registry.metrics();
  }

  /** A name that ends in `_total` is a counter, and any other a gauge. */
  private add(
    name: string,
    help: string,
    labelNames: string[],
    read: (status: HostStatus) => number | Samples,
  ): void {
    const settings = { name: `redoubt_${name}`, help, labelNames, registers: [this.registry] };
    const metric = name.endsWith('_total') ? new Counter(settings) : new Gauge(settings);
    this.updates.push((status) => {
      const samples = read(status);
      metric.reset();
      for (const [labels, value] of typeof samples === 'number' ? ([[{}, samples]] as Samples) : samples) {
        if (value !== undefined && Number.isFinite(value)) metric.inc(labels, value);
      }
    });
  }

  private addProgress(): void {
    const { stopwatch, notices } = this.host;
    const latency = new Histogram({
      name: 'redoubt_request_duration_seconds',
      help: "From a client request's arrival at this server to its reply.",
      buckets: LATENCY_BUCKETS_SECONDS,
      registers: [this.registry],
    });
    stopwatch.observe = (latencyMs) => latency.observe(latencyMs / 1000);
    this.add('ready', '1 while this server is taking part.', [], ({ ready }) => Number(ready));
    this.add('diverged', "1 if its state differs from its peers'.", [], ({ phase }) =>
      Number(phase === 'diverged'),
    );
    this.add(
      'executed_total',
      'Positions executed in the cluster-wide order.',
      [],
      ({ executed }) => executed,
    );
    this.add(
      'rules',
      'The rules that its site and the service follow.',
      ['level'],
      ({ rules, serviceRules }) => [
        [{ level: 'site' }, rules],
        [{ level: 'service' }, serviceRules],
      ],
    );
    this.add('busy_replies_total', 'Requests refused for lack of room.', [], () => stopwatch.totals.busy);
    this.add('notices_total', 'Notable events, by type.', ['type'], () =>
      Object.entries(notices.counts).map(([type, count]) => [{ type }, count]),
    );
  }

  private addLeaders(): void {
    const seconds = (ms: number | undefined): number | undefined =>
      ms === undefined ? undefined : ms / 1000;
    const byLevel = (status: HostStatus): [Level, Turnaround | undefined][] => [
      ['site', status.turnaround],
      ['wide', status.wideTurnaround],
    ];
    const turnarounds = (typical: keyof Turnaround, worst: keyof Turnaround) => (status: HostStatus) =>
      byLevel(status).flatMap(
        ([level, turnaround]): Samples => [
          [{ level, kind: 'typical' }, seconds(turnaround?.[typical])],
          [{ level, kind: 'worst' }, seconds(turnaround?.[worst])],
        ],
      );

    this.add(
      'view',
      'The current view, within the site and among sites.',
      ['level'],
      ({ view, wideView }) => [
        [{ level: 'site' }, view],
        [{ level: 'wide' }, wideView],
      ],
    );
    this.add('leader', '1 if this server leads its site.', [], ({ leader }) => Number(leader));
    this.add(
      'turnaround_seconds',
      "The leader's measured turnaround.",
      ['level', 'kind'],
      turnarounds('typicalMs', 'worstMs'),
    );
    this.add(
      'acceptable_turnaround_seconds',
      'The turnaround past which the leader is suspected.',
      ['level', 'kind'],
      turnarounds('acceptableTypicalMs', 'acceptableWorstMs'),
    );
    this.add(
      'excluded_peers',
      'Servers and sites that it has caught misbehaving.',
      [],
      ({ caught }) => caught.length,
    );
    this.add('excluded_peer', '1 for each of them.', ['peer'], ({ caught }) =>
      caught.map(({ culprit }) => [{ peer: culprit }, 1]),
    );
  }

  private addLinks(): void {
    const { mesh, clients } = this.host;
    const perLink = (name: string, help: string, read: (link: (typeof mesh.links)[number]) => number): void =>
      this.add(name, help, ['peer', 'lane'], () =>
        mesh.links.map((link) => [{ peer: nodeName(this.topology, link.node), lane: link.lane }, read(link)]),
      );
    perLink('link_up', '1 while the link is connected.', (link) => Number(link.channel !== undefined));
    perLink('link_sent_bytes_total', 'Bytes sent on the link, before TLS.', (link) => link.sentBytes);
    perLink(
      'link_received_bytes_total',
      'Bytes of messages taken from the link.',
      (link) => link.receivedBytes,
    );
    perLink(
      'link_dropped_frames_total',
      'Frames not sent: the link was down or full.',
      (link) => link.droppedFrames,
    );
    perLink('link_backlog_bytes', 'Bytes waiting to leave.', (link) => link.backlogBytes);
    this.add('client_connections', 'Open client connections.', [], () => clients.size);
    this.add('client_sent_bytes_total', 'Bytes sent to clients.', [], () => clients.sentBytes);
    this.add(
      'client_received_bytes_total',
      'Bytes of messages from clients.',
      [],
      () => clients.receivedBytes,
    );
  }

  private addResources(): void {
    const { totals, inbox } = this.host;
    this.add('queue_depth', 'The length of each bounded queue or table.', ['queue'], ({ queues }) =>
      Object.entries(queues).map(([queue, depth]) => [{ queue }, depth]),
    );
    this.add('inbox_bytes', 'Bytes received and not yet handled.', [], () => inbox.queuedBytes);
    this.add('turns_total', 'Turns of the host loop.', [], () => totals.turns);
    this.add('turn_seconds_total', 'Time spent in turns, commits included.', [], () => totals.turnMs / 1000);
    this.add(
      'checkpoint_seconds_total',
      'Time spent in turns that took a checkpoint.',
      [],
      () => totals.checkpointMs / 1000,
    );
    this.add('commits_total', 'Synced commits.', [], () => totals.commits);
    this.add('commit_seconds_total', 'Time spent in commits.', [], () => totals.commitMs / 1000);
    this.add('commit_failures_total', 'Commits that the disk refused.', [], () => totals.failedCommits);
    this.add(
      'resident_memory_bytes',
      'Resident memory, mapped database pages included.',
      [],
      process.memoryUsage.rss,
    );
    this.add('cpu_seconds_total', 'Processor time used.', [], () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
  }
}
