// What the dashboard shows. Health comes from asking every server; latency from ordered reads that the
// gateway makes itself. Those run only while a dashboard is open, so an idle cluster orders nothing. Health is
// followed all the time, since nobody else could say later when a server went down.
import { setTimeout as sleep } from 'node:timers/promises';
import { nthHighest, quorumOf } from '../base/quorum.js';
import type { ClusterClient } from '../client/cluster-client.js';
import { type ClusterStatus, clusterStatus, type ServerStatus } from '../server/cluster-status.js';
import type { ControlClient, Sighting } from '../server/control-client.js';
import type { Topology } from '../topology/topology.js';
import { Timeline, type TimelineEntry } from './timeline.js';

const SAMPLE_MS = 1000;
const PROBE_MS = 200;
const UNWATCHED_SURVEY_MS = 2000;
const SURVEY_TIMEOUT_MS = 2000;
const MAX_SAMPLES = 120;
/** It is only read, and need not exist. */
const PROBE_KEY = 'redoubt/probe';
/** It stops this long after the dashboard last asked. */
const LINGER_MS = 5000;

/** Null where nothing could be measured. */
interface Sample {
  at: number;
  medianMs: number | null;
  /** Counts a probe that is still waiting. */
  worstMs: number | null;
  callsPerSecond: number | null;
}

export interface DashboardState extends ClusterStatus {
  cluster: Pick<Topology, 'name' | 'wideArea' | 'link'>;
  sites: { name: string; tolerates: number }[];
  executed: number;
  isLab: boolean;
  samples: Sample[];
  timeline: TimelineEntry[];
}

export class Monitor {
  private readonly timeline: Timeline;
  private readonly topology: Topology;
  private readonly stopping = new AbortController();
  private sightings: Sighting[] = [];
  private known: ServerStatus[] = [];
  private surveying: Promise<ClusterStatus> | undefined;
  private readonly samples: Sample[] = [];
  private latencies: number[] = [];
  private probeStartedAt: number | undefined;
  private wantedUntil = 0;
  private isSampling = false;
  private isProbing = false;

  constructor(
    private readonly client: ClusterClient,
    private readonly control: ControlClient,
  ) {
    this.topology = control.cluster.topology;
    this.timeline = new Timeline(this.topology);
  }

  /** Until it is closed. */
  async followHealth(): Promise<void> {
    while (!this.stopping.signal.aborted) {
      if (!this.isSampling) await this.status();
      await this.pause(UNWATCHED_SURVEY_MS);
    }
  }

  /** Asks the servers now. Callers that overlap share one survey. */
  status(): Promise<ClusterStatus> {
    this.surveying ??= this.survey().finally(() => {
      this.surveying = undefined;
    });
    return this.surveying;
  }

  async state(): Promise<DashboardState> {
    this.wantedUntil = performance.now() + LINGER_MS;
    if (!this.isSampling) await this.status();
    if (!this.isSampling) void this.keepSampling();
    if (!this.isProbing) void this.keepProbing();
    const { name, wideArea, link, sites } = this.topology;
    return {
      ...clusterStatus(this.topology, this.sightings),
      cluster: { name, wideArea, link },
      sites: sites.map((site) => ({ name: site.name, tolerates: quorumOf(site.servers.length).faulty })),
      executed: this.executed(),
      isLab: this.sightings.some(({ report }) => report?.lab),
      samples: this.samples,
      timeline: this.timeline.entries,
    };
  }

  close(): void {
    this.stopping.abort();
  }

  private async survey(): Promise<ClusterStatus> {
    this.sightings = await this.control.survey(SURVEY_TIMEOUT_MS);
    const now = Date.now();
    for (const sighting of this.sightings) {
      if (!sighting.report) continue;
      const { server, report, heardAt, attackEvents } = sighting;
      const dateOf = (ageMs: number): number => Math.max(0, heardAt - ageMs);
      for (const { notice, ageMs } of report.notices) this.timeline.report(server, notice, dateOf(ageMs));
      for (const event of attackEvents) this.timeline.attack(server, event, dateOf(event.ageMs));
    }
    const status = clusterStatus(this.topology, this.sightings);
    for (const [index, { id, up, problem }] of status.servers.entries()) {
      if (up === (this.known[index]?.up ?? up)) continue;
      this.timeline.observe(up ? `${id} is up` : `${id} is down: ${problem}`, now);
    }
    this.known = status.servers;
    return status;
  }

  /** A position that some correct server has reached, unless a whole site lies. */
  private executed(): number {
    const bySite = this.topology.sites.map(({ servers }) => {
      const claims = servers.map((server) => this.sightings[server]?.report?.executed ?? 0);
      return nthHighest(claims, quorumOf(servers.length).oneCorrect);
    });
    return Math.max(...bySite);
  }

  /** Waits, then says whether to go on. */
  private async pause(durationMs: number): Promise<boolean> {
    const { signal } = this.stopping;
    await sleep(durationMs, undefined, { signal }).catch(() => {});
    return !signal.aborted && performance.now() < this.wantedUntil;
  }

  private async keepSampling(): Promise<void> {
    this.isSampling = true;
    let last = { at: performance.now(), executed: this.executed() };
    this.latencies = [];
    while (await this.pause(SAMPLE_MS)) {
      await this.status();
      const current = { at: performance.now(), executed: this.executed() };
      const latencies = this.latencies.sort((left, right) => left - right);
      const waits =
        this.probeStartedAt === undefined ? latencies : [...latencies, current.at - this.probeStartedAt];
      const isComparable = last.executed > 0 && current.executed >= last.executed;
      this.samples.push({
        at: Date.now(),
        medianMs: latencies[Math.floor(latencies.length / 2)] ?? null,
        worstMs: waits.length > 0 ? Math.max(...waits) : null,
        callsPerSecond: isComparable
          ? ((current.executed - last.executed) * 1000) / (current.at - last.at)
          : null,
      });
      if (this.samples.length > MAX_SAMPLES) this.samples.shift();
      this.latencies = [];
      last = current;
    }
    this.isSampling = false;
  }

  private async keepProbing(): Promise<void> {
    this.isProbing = true;
    // The first also opens the session, so it is not timed.
    for (let isFirst = true; await this.pause(PROBE_MS); isFirst = false) {
      const startedAt = performance.now();
      this.probeStartedAt = isFirst ? undefined : startedAt;
      const isAnswered = await this.client.get(PROBE_KEY).then(
        () => true,
        () => false,
      );
      if (isAnswered && !isFirst) this.latencies.push(performance.now() - startedAt);
      this.probeStartedAt = undefined;
    }
    this.isProbing = false;
  }
}
