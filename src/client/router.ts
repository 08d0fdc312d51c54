// Chooses the server that gets a request, and how long to wait before trying another. A wrong choice
// costs time only. It scores each server by the latency seen through it, and stays with a good one.
import { at } from '../base/at.js';
import type { Topology } from '../topology/topology.js';
import { delayMs, type Reach } from './reach.js';

/** A retry waits for the typical latency times this, plus deviations and a margin. */
const PATIENCE = 1.2;
const DEVIATIONS = 3;
const MARGIN_MS = 5;
/** Retries back off to this, or to twice the first wait if that is longer. */
const MAX_BACKOFF_MS = 2000;
const FIRST_GUESS_MS = 150;
/** Time allowed for the bytes that a client has in flight, in one site and across sites. */
const MS_PER_KIB = { site: 1, wide: 3 };
/** Prompt retries are paid for by answers, so that they add little to an overloaded cluster's work. */
const MAX_RETRY_CREDIT = 64;
const FIRST_RETRY_CREDIT = 4;
const CREDIT_PER_ANSWER = 0.1;
const UNPAID_WAIT_FACTOR = 4;
/** A server is left for one that has been this much faster, after this many answers. */
const SWITCH_RATIO = 1.25;
const SWITCH_MARGIN_MS = 2;
const ANSWERS_BEFORE_SWITCH = 8;
/** An answer sooner than this share of the typical latency after a retry is not that retry's doing. */
const PLAUSIBLE_SHARE = 0.6;
/** Unless retries keep being needed: the typical latency may have swollen with the waits for them. */
const MAX_STRIKES = 2;
/** The score, in typical latencies, of a server that lied or was busy. */
const PENALTY = 4;
/** After this long at another site, a client tries its own again. */
const AWAY_MS = 15_000;

export interface Attempt {
  server: number;
  at: number;
}

export class Router {
  private current: number;
  private answersHere = 0;
  /** By how many its answers that needed a retry have lately outnumbered the rest. */
  private strikes = 0;
  private movedAt = 0;
  /** In milliseconds. An untried server scores 0, so each gets one try. */
  private readonly scores: number[];
  typicalMs: number;
  private deviationMs = 0;
  private isMeasured = false;
  private credit = FIRST_RETRY_CREDIT;
  private readonly msPerKib: number;

  /** `spread` is any number that differs among clients. A `local` router keeps to the client's own site. */
  constructor(
    private readonly topology: Topology,
    private readonly reach: Reach,
    private readonly spread: number,
    private readonly local: boolean,
  ) {
    const { servers } = at(topology.sites, reach.home);
    const farthestMs = Math.max(...reach.preference.map((site) => delayMs(topology, reach.home, site)));
    const crossings = topology.wideArea === 'prime' ? 8 : 4;
    this.current = at(servers, spread % servers.length);
    this.scores = topology.servers.map(() => 0);
    this.typicalMs = FIRST_GUESS_MS + (local ? 0 : crossings * farthestMs);
    this.msPerKib = local || topology.sites.length === 1 ? MS_PER_KIB.site : MS_PER_KIB.wide;
  }

  /** Where to send a request that has had these attempts; undefined while no answer could be heard. */
  choose(attempts: readonly Attempt[], now: number): number | undefined {
    const currentSite = this.reach.siteOf(this.current);
    const staysHere = currentSite === this.reach.home || now - this.movedAt < AWAY_MS;
    const canHear = this.reach.vouches(this.reach.connected, this.local);
    if (!canHear) return undefined;
    if (attempts.length === 0 && staysHere && this.isUsable(this.current)) return this.current;
    const sites = this.local ? [currentSite] : this.reach.preference;
    let best: number | undefined;
    let fewestRounds = Number.POSITIVE_INFINITY;
    for (const site of staysHere ? [currentSite, ...sites] : sites) {
      // f+1 attempts reach a correct server, so after that many it is the site that is at fault.
      const tried = attempts.filter(({ server }) => this.reach.siteOf(server) === site).length;
      // Under wide-area Prime the whole site may be against us, so it gets one attempt before the next.
      const rounds = Math.floor(
        tried / (this.topology.wideArea === 'prime' ? 1 : this.reach.witnessesOf(site)),
      );
      const server = rounds < fewestRounds ? this.bestOf(site, attempts) : undefined;
      if (server === undefined) continue;
      best = server;
      fewestRounds = rounds;
    }
    return best;
  }

  /** How long to wait after a request's nth attempt. */
  patienceMs(attempts: number, bytes: number): number {
    const first = this.typicalMs * PATIENCE + this.deviationMs * DEVIATIONS + MARGIN_MS;
    const backedOff = Math.min(first * 2 ** (attempts - 1), Math.max(first * 2, MAX_BACKOFF_MS));
    const paced = this.credit >= 1 ? backedOff : Math.max(backedOff, first * UNPAID_WAIT_FACTOR);
    return paced + (bytes / 1024) * this.msPerKib;
  }

  retried(): void {
    this.credit = Math.max(0, this.credit - 1);
  }

  /** Learns from a request that was answered now, after these attempts. */
  answered(attempts: readonly Attempt[], now: number): void {
    const first = attempts[0];
    if (!first) return;
    const plausibleMs = this.strikes < MAX_STRIKES ? this.typicalMs * PLAUSIBLE_SHARE : 0;
    const credited = attempts.findLast(({ at }) => now - at >= plausibleMs) ?? first;
    for (const attempt of attempts) {
      if (attempt === credited) break;
      this.scores[attempt.server] = Math.max(at(this.scores, attempt.server), now - attempt.at);
    }
    const latencyMs = now - credited.at;
    this.credit = Math.min(MAX_RETRY_CREDIT, this.credit + CREDIT_PER_ANSWER);
    // The whole wait counts, since under overload it is the first attempt that gets the answer.
    this.measure(now - first.at);
    this.reach.served(credited.server, now);
    const wasAway = this.reach.siteOf(this.current) !== this.reach.home && now - this.movedAt >= AWAY_MS;
    const failedUs = first.server === this.current && credited.server !== this.current;
    if (first.server === this.current)
      this.strikes = Math.max(0, this.strikes + (attempts.length > 1 ? 1 : -1));
    if (failedUs || wasAway || !this.isUsable(this.current)) this.moveTo(credited.server, now);
    if (credited.server === this.current) this.scoreCurrent(latencyMs);
  }

  /** The server lied, or had no room. */
  penalize(server: number): void {
    this.scores[server] = Math.max(at(this.scores, server), this.typicalMs * PENALTY);
    if (server === this.current) this.lookForBetter();
  }

  /** A call came to nothing before its retry was due, and the next must not go the same way. */
  moveOn(attempts: readonly Attempt[]): void {
    const tried = attempts[0]?.server;
    if (tried === undefined) return;
    const site = this.reach.siteOf(tried);
    const hasLeftIt = tried !== this.current && site === this.reach.siteOf(this.current);
    if (hasLeftIt) return;
    const { servers } = at(this.topology.sites, site);
    const seat = servers.indexOf(tried);
    const next = [...servers.slice(seat + 1), ...servers.slice(0, seat)].find((server) =>
      this.isUsable(server),
    );
    if (next !== undefined) this.moveTo(next, this.movedAt);
  }

  private measure(latencyMs: number): void {
    // One long stall must not make the client slow to leave a bad server.
    const sampleMs = Math.min(latencyMs, this.typicalMs * PENALTY + MARGIN_MS);
    if (!this.isMeasured) {
      this.isMeasured = true;
      this.typicalMs = sampleMs;
      this.deviationMs = sampleMs / 8;
      return;
    }
    const error = sampleMs - this.typicalMs;
    this.typicalMs += error / 8;
    this.deviationMs += (Math.abs(error) - this.deviationMs) / 8;
  }

  private scoreCurrent(latencyMs: number): void {
    const weight = 1 / Math.min(++this.answersHere, ANSWERS_BEFORE_SWITCH);
    this.scores[this.current] = at(this.scores, this.current) * (1 - weight) + latencyMs * weight;
    if (this.answersHere % ANSWERS_BEFORE_SWITCH === 0) this.lookForBetter();
  }

  private lookForBetter(): void {
    const best = this.bestOf(this.reach.siteOf(this.current), []);
    if (best === undefined) return;
    if (at(this.scores, this.current) > at(this.scores, best) * SWITCH_RATIO + SWITCH_MARGIN_MS) {
      this.moveTo(best, this.movedAt);
    }
  }

  private moveTo(server: number, now: number): void {
    this.current = server;
    this.answersHere = 0;
    this.strikes = 0;
    this.movedAt = now;
  }

  private isUsable(server: number): boolean {
    return this.reach.connected.has(server) && this.reach.hears(this.reach.siteOf(server));
  }

  /** The site's least tried server; among those, the best scored. Clients break ties differently. */
  private bestOf(site: number, attempts: readonly Attempt[]): number | undefined {
    const { servers } = at(this.topology.sites, site);
    const tries = (candidate: number): number => attempts.filter(({ server }) => server === candidate).length;
    return servers
      .map((_, step) => at(servers, (this.spread + step) % servers.length))
      .filter((server) => this.isUsable(server))
      .sort((left, right) => tries(left) - tries(right) || at(this.scores, left) - at(this.scores, right))[0];
  }
}
