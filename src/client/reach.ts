// Which sites a client needs connections to, and whose word is enough for it to believe something.
// It starts with as few sites as will do, nearest first, and takes in more while they fail it.
import { at } from '../base/at.js';
import { quorumOf } from '../base/quorum.js';
import type { Topology } from '../topology/topology.js';

/** How long the extra sites are kept after they were last needed. */
const WIDENED_MS = 60_000;
/** The least time between taking in one site and the next. */
const WIDEN_STEP_MS = 1000;

/** How many sites must say the same: under wide-area Prime, any F of them may lie. */
export function sitesNeeded(topology: Topology): number {
  return topology.wideArea === 'prime' ? quorumOf(topology.sites.length).oneCorrect : 1;
}

export function delayMs({ emulate }: Topology, from: number, to: number): number {
  if (from === to) return 0;
  const pair = emulate.pairs.find(({ sites }) => sites.includes(from) && sites.includes(to));
  return (pair ?? emulate.wan)?.delayMs ?? 0;
}

export class Reach {
  /** Every site, its own first and then the nearest. */
  readonly preference: number[];
  /** The sites to be connected to. It is replaced, never changed, so it can be compared by identity. */
  sites: readonly number[] = [];
  readonly connected = new Set<number>();
  private readonly failed = new Set<number>();
  private readonly oneCorrect: number[];
  private readonly sitesNeeded: number;
  private extraSites = 0;
  private widenedAt = Number.NEGATIVE_INFINITY;
  private neededAt = 0;

  constructor(
    private readonly topology: Topology,
    readonly home: number,
    private readonly trustsHome: boolean,
  ) {
    const count = topology.sites.length;
    this.preference = topology.sites
      .map(({ index }) => (home + index) % count)
      .sort((left, right) => delayMs(topology, home, left) - delayMs(topology, home, right));
    this.oneCorrect = topology.sites.map(({ servers }) => quorumOf(servers.length).oneCorrect);
    this.sitesNeeded = sitesNeeded(topology);
    this.chooseSites();
  }

  siteOf(server: number): number {
    return at(this.topology.servers, server).site;
  }

  /** How many servers of a site make sure that one is correct. */
  witnessesOf(site: number): number {
    return at(this.oneCorrect, site);
  }

  setConnected(server: number, isConnected: boolean): void {
    (isConnected ? this.connected : this.failed).add(server);
    (isConnected ? this.failed : this.connected).delete(server);
    this.chooseSites();
  }

  /** Whether these distinct servers, saying the same, are enough. A local read needs its own site's word. */
  vouches(servers: Iterable<number>, local = false): boolean {
    const counts: number[] = [];
    let agreeingSites = 0;
    for (const server of servers) {
      const site = this.siteOf(server);
      counts[site] = (counts[site] ?? 0) + 1;
      if (counts[site] !== this.oneCorrect[site]) continue;
      if (site === this.home && (local || this.trustsHome)) return true;
      if (!local && ++agreeingSites >= this.sitesNeeded) return true;
    }
    return false;
  }

  /** Whether enough of a site's servers are connected for its answers to be heard. */
  hears(site: number): boolean {
    let count = 0;
    for (const server of at(this.topology.sites, site).servers) if (this.connected.has(server)) count++;
    return count >= this.witnessesOf(site);
  }

  /** The sites in reach are not answering: take in one more. */
  widen(now: number): void {
    this.neededAt = now;
    if (now - this.widenedAt < WIDEN_STEP_MS || this.sites.length === this.preference.length) return;
    this.widenedAt = now;
    this.extraSites++;
    this.chooseSites();
  }

  /** An answer came through this server. */
  served(server: number, now: number): void {
    if (this.siteOf(server) !== this.home) this.neededAt = now;
    else if (this.extraSites > 0 && now - this.neededAt > WIDENED_MS) {
      this.extraSites = 0;
      this.chooseSites();
    }
  }

  private isDown(site: number): boolean {
    const { servers } = at(this.topology.sites, site);
    return servers.filter((server) => !this.failed.has(server)).length < this.witnessesOf(site);
  }

  private chooseSites(): void {
    // Among 2F+1 sites, F+1 answer truly whatever the rest do.
    let wanted = 2 * this.sitesNeeded - 1 + this.extraSites;
    const sites: number[] = [];
    for (const site of this.preference) {
      if (wanted === 0) break;
      sites.push(site);
      if (!this.isDown(site)) wanted--;
    }
    if (sites.length !== this.sites.length) this.sites = sites;
  }
}
