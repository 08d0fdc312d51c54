// Emulated delay, jitter, loss and bandwidth between nodes. It is pure: the time and the randomness
// come from outside, so servers and the simulator share it. A frame's fate is settled when it is sent.
import { deviceKind, type PathShape, siteOfNode, type Topology } from '../topology/topology.js';

/** A line drops a frame that would wait behind more than this, as a router's full buffer does. */
export const MAX_BACKLOG_MS = 2000;

export interface ShaperOptions {
  /** Uniform in [0, 1). */
  random: () => number;
  /**
   * True if this shaper sees one process's traffic only. Where a site's servers all send at once, each
   * then gets an equal share of the site's bandwidth.
   */
  perProcess?: boolean;
}

/**
 * Limited bandwidth, with priority. Timely frames wait only for each other. The time they take is
 * added to the wait of later bulk frames, so the two together never outrun the line for long.
 */
class Line {
  private timelyFreeAt = Number.NEGATIVE_INFINITY;
  private bulkFreeAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly bitsPerSecond: number) {}

  isFull(timely: boolean, now: number): boolean {
    return (timely ? this.timelyFreeAt : this.bulkFreeAt) - now > MAX_BACKLOG_MS;
  }

  /** When the frame's last bit leaves. */
  transmit(bytes: number, timely: boolean, now: number): number {
    const durationMs = (bytes * 8000) / this.bitsPerSecond;
    this.bulkFreeAt = Math.max(this.bulkFreeAt, now) + durationMs;
    if (!timely) return this.bulkFreeAt;
    this.timelyFreeAt = Math.max(this.timelyFreeAt, now) + durationMs;
    return this.timelyFreeAt;
  }
}

interface Path {
  shape: PathShape;
  lines: Line[];
  lastArrival: { timely: number; bulk: number };
}

const UNSHAPED: PathShape = { delayMs: 0, jitterMs: 0, loss: 0 };

export class Shaper {
  private readonly paths: Path[][] = [];
  private readonly lines = new Map<string, Line>();

  constructor(
    private readonly topology: Topology,
    private readonly options: ShaperOptions,
  ) {}

  /**
   * When a frame sent at `now` arrives, or undefined if it is lost. Frames of one class between two
   * nodes arrive in order, as they do on a connection. `now` must never fall.
   */
  arrival(from: number, to: number, bytes: number, timely: boolean, now: number): number | undefined {
    const { shape, lines, lastArrival } = this.path(from, to);
    if (lines.some((line) => line.isFull(timely, now))) return undefined;
    let departure = now;
    for (const line of lines) departure = Math.max(departure, line.transmit(bytes, timely, now));
    if (shape.loss > 0 && this.options.random() < shape.loss) return undefined;

    const jitterMs = shape.jitterMs > 0 ? (this.options.random() * 2 - 1) * shape.jitterMs : 0;
    const lane = timely ? 'timely' : 'bulk';
    lastArrival[lane] = Math.max(lastArrival[lane], departure + Math.max(0, shape.delayMs + jitterMs));
    return lastArrival[lane];
  }

  private path(from: number, to: number): Path {
    this.paths[from] ??= [];
    this.paths[from][to] ??= {
      ...this.route(from, to),
      lastArrival: { timely: Number.NEGATIVE_INFINITY, bulk: Number.NEGATIVE_INFINITY },
    };
    return this.paths[from][to];
  }

  private route(from: number, to: number): { shape: PathShape; lines: Line[] } {
    const { wan, lan, pairs } = this.topology.emulate;
    const fromSite = siteOfNode(this.topology, from);
    const toSite = siteOfNode(this.topology, to);
    if (fromSite === toSite) {
      // A device stands for the site's switch, whose ports are limited only at the servers' ends.
      const isServer = from < this.topology.servers.length;
      return { shape: lan ?? UNSHAPED, lines: isServer ? this.line(`server ${from}`, lan, 1) : [] };
    }
    const pair = pairs.find(({ sites }) => sites.includes(fromSite) && sites.includes(toSite));
    const sharers = this.sharers(fromSite);
    const uplink = this.line(`uplink ${fromSite}`, wan, sharers);
    const pairLine = this.line(`pair ${fromSite} ${toSite}`, pair, sharers);
    return { shape: pair ?? wan ?? UNSHAPED, lines: [...uplink, ...pairLine] };
  }

  /** Among how many shapers a site's bandwidth is divided. A device, or BLink's forwarder, sends alone. */
  private sharers(site: number): number {
    const hasOneSender = deviceKind(this.topology) !== undefined || this.topology.link === 'blink';
    if (!this.options.perProcess || hasOneSender) return 1;
    return this.topology.sites[site]?.servers.length ?? 1;
  }

  private line(name: string, shape: PathShape | undefined, sharers: number): Line[] {
    if (shape?.bitsPerSecond === undefined) return [];
    const line = this.lines.get(name) ?? new Line(shape.bitsPerSecond / sharers);
    this.lines.set(name, line);
    return [line];
  }
}
