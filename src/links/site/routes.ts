// Watches the way to each other site, by sealed acknowledgements of what that site has received. When
// acknowledgements stop, bundles also go through a third site, a relay that loses them is abandoned for the
// next, and BLink moves to its next forwarder and peer. This is replicated state.

import { at } from '../../base/at.js';
import { NEVER } from '../../base/time.js';
import { ACK_DELAY_MS } from '../../base/tuning.js';
import { includes, type Lane, type RouteReport, type Sites, sitesOf } from '../messages.js';

const ACK_TIMEOUT_MS = 1500;
/** Bulk bundles may queue for long, so they fail only when none at all arrives in this time. */
const BULK_TIMEOUT_MS = 6000;

export interface Route {
  /** The site that also carries our bundles there, if the direct way has failed. */
  via?: number;
  pair: number;
  isTroubled: boolean;
  sent: number;
  /** The one seal whose acknowledgement we are timing, and how many bundles had gone by then. */
  probe?: { number: number; sentAt: number; sent: number };
  /** Our last seal with a bulk bundle, the last reported to have arrived, and since when we have waited. */
  bulk: { sent: number; arrived: number; since: number };
  /** Bundles sent, and reported received, as of the last acknowledged probe. */
  tally: { sent: number; received: number };
  /** The sites that the far site reports reaching directly, and the number of the seal that said so. */
  reaches: Sites;
  reportedIn: number;

  /** The other direction: what we have had from that site. */
  highest: number;
  highestBulk: number;
  direct: number;
  received: number;
  ackDueAt: number;
}

export function newRoute(siteCount: number): Route {
  return {
    pair: 0,
    isTroubled: false,
    sent: 0,
    bulk: { sent: 0, arrived: 0, since: NEVER },
    tally: { sent: 0, received: 0 },
    reaches: 2 ** siteCount - 1,
    reportedIn: 0,
    highest: 0,
    highestBulk: 0,
    direct: 0,
    received: 0,
    ackDueAt: NEVER,
  };
}

function isClear(route: Route): boolean {
  return !route.isTroubled && route.via === undefined;
}

export class Routes {
  constructor(
    private readonly me: number,
    private readonly routes: Route[],
    private readonly rotatesPairs: boolean,
    private readonly onChange: (site: number, route: Route) => void,
  ) {}

  to(site: number): Route {
    return at(this.routes, site);
  }

  /** Whether the direct way works both ways. If not, control letters take every way there is. */
  isHealthy(site: number): boolean {
    const route = this.to(site);
    return isClear(route) && includes(route.reaches, this.me);
  }

  /** The sites that we reach directly and that say they reach `site`. */
  relaysFor(site: number): number[] {
    return this.routes.flatMap((route, relay) =>
      relay !== site && relay !== this.me && isClear(route) && includes(route.reaches, site) ? [relay] : [],
    );
  }

  reports(): RouteReport[] {
    return this.routes.map((route) => {
      const { highest, direct, received } = route;
      return { highest, direct, received, bulk: route.highestBulk, reaches: isClear(route) };
    });
  }

  sentData(site: number, number: number, lane: Lane, now: number): void {
    const route = this.to(site);
    if (lane === 'bulk') route.bulk = { ...route.bulk, sent: number, since: Math.min(route.bulk.since, now) };
    route.sent++;
    route.probe ??= { number, sentAt: now, sent: route.sent };
    if (this.isHealthy(site)) route.ackDueAt = NEVER;
  }

  receivedData(site: number, number: number, lane: Lane, isDirect: boolean, now: number): void {
    const route = this.to(site);
    if (lane === 'bulk') route.highestBulk = Math.max(route.highestBulk, number);
    route.received++;
    route.highest = Math.max(route.highest, number);
    if (isDirect) route.direct = Math.max(route.direct, number);
    route.ackDueAt = Math.min(route.ackDueAt, now + ACK_DELAY_MS);
  }

  onReports(site: number, number: number, reports: RouteReport[], now: number): void {
    const route = this.to(site);
    const report = reports[this.me];
    if (!report || number <= route.reportedIn) return;
    route.reportedIn = number;
    route.reaches = sitesOf(reports.flatMap(({ reaches }, index) => (reaches ? [index] : [])));

    if (report.bulk > route.bulk.arrived) {
      route.bulk = {
        ...route.bulk,
        arrived: report.bulk,
        since: report.bulk < route.bulk.sent ? now : NEVER,
      };
    }

    const { probe, tally } = route;
    if (!probe || report.highest < probe.number) return;
    const isLossy = 2 * (report.received - tally.received) < probe.sent - tally.sent;
    // A tally taken across an outage says nothing about the way that ended it.
    const isFailing = isLossy && !route.isTroubled;
    // Bundles that followed the probe may have arrived too, and they belong to the next tally.
    const surplus = report.received - tally.received - (probe.sent - tally.sent);
    const early = Math.max(0, Math.min(surplus, route.sent - probe.sent));
    route.tally = { sent: probe.sent, received: report.received - early };
    route.probe = undefined;
    route.isTroubled = false;
    if (report.direct >= probe.number) this.change(site, undefined, isFailing);
    else this.change(site, isFailing ? this.nextRelay(site) : route.via, true);
  }

  /** Gives up on overdue probes, and returns the sites whose acknowledgement must now go by itself. */
  expire(now: number): Sites {
    const due: number[] = [];
    this.routes.forEach((route, site) => {
      if (route.probe && now >= route.probe.sentAt + ACK_TIMEOUT_MS) {
        route.probe = undefined;
        route.isTroubled = true;
        this.change(site, this.nextRelay(site), true);
      }
      if (now >= route.bulk.since + BULK_TIMEOUT_MS) {
        route.bulk.since = NEVER;
        this.change(site, this.nextRelay(site), true);
      }
      if (now < route.ackDueAt) return;
      route.ackDueAt = NEVER;
      due.push(site);
    });
    return sitesOf(due);
  }

  get wakeAt(): number {
    const deadlines = this.routes.map(({ probe, bulk, ackDueAt }) =>
      Math.min((probe?.sentAt ?? NEVER) + ACK_TIMEOUT_MS, bulk.since + BULK_TIMEOUT_MS, ackDueAt),
    );
    return Math.min(...deadlines);
  }

  private nextRelay(site: number): number | undefined {
    const relays = this.relaysFor(site);
    const current = this.to(site).via ?? site;
    return relays.find((relay) => relay > current) ?? relays[0];
  }

  private change(site: number, via: number | undefined, isPairSuspect: boolean): void {
    const route = this.to(site);
    const rotates = isPairSuspect && this.rotatesPairs;
    if (via === route.via && !rotates) return;
    route.via = via;
    if (rotates) route.pair++;
    this.onChange(site, route);
  }
}
