// Sites joined by real links, without Prime: whatever a server introduces is ordered at once. Every part
// claims to be timely.
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import { signedBytes } from '../../src/links/seal.js';
import { Introductions } from '../../src/links/server/introductions.js';
import { Receiver } from '../../src/links/server/receiver.js';
import { PartSender } from '../../src/links/server/sender.js';
import { LinkEndpoint, newEndpointState } from '../../src/links/site/endpoint.js';
import { createDevice } from '../../src/replica/device.js';
import { parseTopology } from '../../src/topology/parse.js';
import { sites } from '../support/topologies.js';

const TICK_MS = 10;

export class Links {
  now = 0;
  /** By receiving site: who sent what. */
  readonly delivered;
  readonly caught = new Set<string>();
  readonly endpoints;
  readonly topology;
  /** Returns the part that arrives in place of this one, if any. */
  meddle = (_from: number, _to: number, part, _timely?: boolean) => part;
  private readonly keys;
  private readonly servers;
  private readonly devices;
  private readonly inFlight = [];

  constructor(link: string, sizes: number[]) {
    const topology = parseTopology(sites(sizes, { link }), 'links.yaml');
    this.topology = topology;
    this.keys = modelledKeys(topology, 1);
    const keys = this.keys.publicKeys();
    this.delivered = sizes.map(() => []);
    this.devices = topology.sites.map(({ index }) => createDevice(topology, index));
    this.endpoints = topology.sites.map(({ index, name }) => {
      const state = newEndpointState(topology);
      state.greeting.verdict = 'fresh';
      const host = {
        deliver: (from, content, prove) =>
          content.body && this.delivered[index].push({ from, content, prove }),
        caught: (site) => this.caught.add(`site ${site}, by ${name}`),
        rerouted() {},
      };
      return new LinkEndpoint(topology, index, keys, host, state);
    });
    this.servers = topology.servers.map((server) => {
      const send = (nodes, part, timely) =>
        this.inFlight.push(...nodes.map((to) => ({ from: server.index, to, part, timely })));
      const introductions = new Introductions(server.seat, sizes[server.site]);
      const receiver = new Receiver(topology, server, keys, introductions, {
        send,
        wants: (part) => this.endpoints[server.site].wants(part),
        introduce: (parts) => this.endpoints[server.site].receive(parts, this.now),
        caught: (node) => this.caught.add(topology.servers[node].id),
        spoiled() {},
      });
      return { sender: new PartSender(topology, server, keys, { send }), receiver, introductions };
    });
  }

  get publicKeys() {
    return this.keys.publicKeys();
  }

  send(from: number, to: number[], text: string, lane = 'bulk'): void {
    this.endpoints[from].send(to, { type: 'statement', body: Buffer.from(text) }, lane);
  }

  textsAt(site: number): string[] {
    return this.delivered[site].map(({ content }) => content.body.toString());
  }

  siteOf(node: number): number {
    return this.topology.servers[node]?.site ?? node - this.topology.servers.length;
  }

  run(durationMs: number): void {
    for (const end = this.now + durationMs; this.now < end; this.now += TICK_MS) {
      this.endpoints.forEach((endpoint, site) => {
        const seal = this.now >= endpoint.nextSealAt && endpoint.seal(this.now);
        if (seal) this.transmit(site, seal.packed);
      });
      for (const { sender, receiver, introductions } of this.servers) {
        sender.flush(this.now);
        introductions.flush(this.now, 0);
        receiver.blockExecuted();
      }
      this.carry();
    }
  }

  transmit(site: number, packed): void {
    const { servers } = this.topology.sites[site];
    const message = signedBytes(this.publicKeys.clusterId, packed.header);
    const shares = new Map(
      servers.map((node, seat) => [seat, this.keys.serverKeys(node).signShare(message)]),
    );
    const signature = this.keys.serverKeys(servers[0]).combineShares(message, shares);
    for (const node of servers) this.servers[node].sender.transmit(packed, signature, this.now);
  }

  private carry(): void {
    for (let hop = this.inFlight.shift(); hop; hop = this.inFlight.shift()) {
      const { from, to } = hop;
      const part = this.meddle(from, to, hop.part, hop.timely);
      if (!part) continue;
      if (this.servers[to]) {
        const { sender, receiver } = this.servers[to];
        if (part.site === this.siteOf(to)) sender.overhear(from, part);
        else receiver.receive(from, part, true, this.now);
        continue;
      }
      for (const send of this.devices[this.siteOf(to)].receive(from, { type: 'part', part, timely: false })) {
        this.inFlight.push(...send.to.map((next) => ({ from: to, to: next, part })));
      }
    }
  }
}
